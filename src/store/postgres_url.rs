//! The `database` setting: a PostgreSQL URL as libpq takes it, with one host or several.

use std::path::Path;

use url::{Position, Url};

use super::{Error, Result};
use crate::setting::file::{self, Limit};

/// What a PostgreSQL URL may say after the `?`. The driver would log any other with its value.
const PARAMETERS: [&str; 14] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "target_session_attrs",
    "user",
];

/// A URL for each host, since the driver knows only one. Hosts are listed as `a:5432,b:5433` after
/// the user, or as `host=a,b&port=5432,5433`.
pub(super) fn parse(text: &str) -> Result<Vec<Url>> {
    let mut urls = Vec::new();
    for text in split_authority(text) {
        urls.extend(split_parameters(&parse_one(&text)?)?);
    }
    Ok(urls)
}

/// The host and port, without credentials.
pub(super) fn host(url: &Url) -> String {
    let parameter = |name| url.query_pairs().filter(|pair| pair.0 == name).last();
    match (parameter("host").or(parameter("hostaddr")), url.has_host()) {
        (Some((_, host)), false) if !host.starts_with('/') => match parameter("port") {
            Some((_, port)) => format!("{host}:{port}"),
            None => host.into(),
        },
        _ => url[Position::BeforeHost..Position::AfterPort].into(),
    }
}

fn split_authority(text: &str) -> Vec<String> {
    let Some((scheme, rest)) = text.split_once("://") else {
        return vec![text.into()];
    };
    let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let url = |host: &str| format!("{scheme}://{user}{}{rest}", host.trim());
    hosts.split(',').map(url).collect()
}

fn split_parameters(url: &Url) -> Result<Vec<Url>> {
    let is_list = |name: &str| matches!(name, "host" | "hostaddr" | "port");
    let lists = url.query_pairs().filter(|(name, _)| is_list(name));
    let count = lists.map(|(_, list)| list.split(',').count()).max();
    let count = count.unwrap_or(1);
    let nth = |index| {
        let mut one = url.clone();
        one.set_query(None);
        for (name, value) in url.query_pairs() {
            let items: Vec<_> = value.split(',').map(str::trim).collect();
            let value = match (&*name, &items[..]) {
                ("target_session_attrs", ["primary" | "read-write" | "any"]) => continue,
                ("target_session_attrs", _) => {
                    let cause = "has a `target_session_attrs` that is not `primary` or \
                                 `read-write`; Postseal needs the primary, so leave it out";
                    return Err(Error::Url(cause.into()));
                }
                (name, _) if !is_list(name) => &*value,
                ("port", [port]) => port,
                _ if items.len() == count => items[index],
                _ => {
                    let cause =
                        "has lists of different lengths; give one `port`, or one for each host";
                    return Err(Error::Url(cause.into()));
                }
            };
            one.query_pairs_mut().append_pair(&name, value);
        }
        Ok(one)
    };
    (0..count).map(nth).collect()
}

/// No error here quotes the text, since any part of a malformed URL may be the password.
fn parse_one(text: &str) -> Result<Url> {
    const FORM: &str = "write it as postgres://USER:PASSWORD@HOST/DATABASE, with %-escapes for \
                        any of / ? # @ % in the password, or leave it out to use SQLite";
    let url =
        Url::parse(text).map_err(|cause| Error::Url(format!("is not a URL ({cause}); {FORM}")))?;
    if !matches!(url.scheme(), "postgres" | "postgresql")
        || !url.has_authority()
        || url[Position::BeforePath..].contains(['@', '#'])
    {
        return Err(Error::Url(format!("is not a PostgreSQL URL; {FORM}")));
    }
    let known = |name: &str| PARAMETERS.contains(&name.split('[').next().unwrap_or(name));
    if !url.query_pairs().all(|(name, _)| known(&name)) {
        let names = PARAMETERS.join(", ");
        return Err(Error::Url(format!(
            "has an unknown parameter; the known ones are {names}"
        )));
    }
    url.query_pairs()
        .filter(|(name, _)| matches!(&**name, "sslcert" | "sslkey" | "sslrootcert"))
        .try_for_each(|(name, path)| check_tls_file(&name, Path::new(&*path)))?;
    Ok(url)
}

/// The driver would not say which file it misses, and would look for a relative one wherever the
/// command happens to run.
fn check_tls_file(parameter: &str, path: &Path) -> Result<()> {
    let cause = match file::read(path, Limit::KEYS).map(zeroize::Zeroizing::new) {
        _ if path.is_relative() => "it is not an absolute path".into(),
        Err(cause) => cause.to_string(),
        Ok(_) => return Ok(()),
    };
    Err(Error::Url(format!(
        "has an unusable `{parameter}`: {cause}; give the whole path of a file that Postseal's \
         user can read"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_of_a_list_gets_the_rest_of_the_url() {
        let urls = |text| -> Vec<String> {
            let urls = parse(text).unwrap();
            urls.into_iter().map(String::from).collect()
        };
        assert_eq!(
            urls("postgres://me:a,b@one:1,[::1]/db?sslmode=require&target_session_attrs=primary"),
            [
                "postgres://me:a,b@one:1/db?sslmode=require",
                "postgres://me:a,b@[::1]/db?sslmode=require"
            ]
        );
        assert_eq!(
            urls("postgres:///db?host=one,two&port=1"),
            [
                "postgres:///db?host=one&port=1",
                "postgres:///db?host=two&port=1"
            ]
        );
        for (text, complaint) in [
            ("postgres:///db?host=a,b,c&port=1,2", "different lengths"),
            ("postgres://a/db?target_session_attrs=standby", "primary"),
        ] {
            assert!(parse(text).unwrap_err().to_string().contains(complaint));
        }
    }
}
