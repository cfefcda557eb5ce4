//! The console, as a browser without a script engine sees it.

mod access;
mod overview;
mod pages;
mod parity;
mod warnings;

use std::collections::BTreeMap;

use url::form_urlencoded::Serializer;

use crate::admin::{Answer, Api, token};

/// Keeps cookies, and the CSRF token of the last page that had one.
struct Browser<'a> {
    api: &'a Api,
    cookies: BTreeMap<String, String>,
    csrf: String,
}

impl<'a> Browser<'a> {
    fn new(api: &'a Api) -> Self {
        Self {
            api,
            cookies: BTreeMap::new(),
            csrf: String::new(),
        }
    }

    fn signed_in(api: &'a Api, role: &str) -> Self {
        let mut browser = Self::new(api);
        let answer = browser.sign_in(&token(&api.site, role));
        browser.follow(answer);
        browser
    }

    fn sign_in(&mut self, token: &str) -> Answer {
        self.get("/sign-in");
        self.post("/sign-in", &[("token", token)])
    }

    fn get(&mut self, path: &str) -> Answer {
        self.send(&format!("GET {path}"), &[], b"")
    }

    /// The HTML of a page that must be there.
    #[track_caller]
    fn page(&mut self, path: &str) -> String {
        let answer = self.get(path);
        assert_eq!(answer.status, 200, "{path}: {}", answer.body);
        answer.body
    }

    fn post(&mut self, path: &str, fields: &[(&str, &str)]) -> Answer {
        let body = Serializer::new(String::new())
            .extend_pairs(fields)
            .append_pair("csrf", &self.csrf)
            .finish();
        self.send(&format!("POST {path}"), &[], body.as_bytes())
    }

    /// Sends a form that must succeed, and returns the page that follows.
    #[track_caller]
    fn submit(&mut self, path: &str, fields: &[(&str, &str)]) -> String {
        let answer = self.post(path, fields);
        self.follow(answer)
    }

    fn upload(&mut self, path: &str, name: &str, file: &[u8]) -> Answer {
        let part = "--edge\r\nContent-Disposition: form-data; name=";
        let head = format!(
            "{part}\"csrf\"\r\n\r\n{}\r\n{part}\"file\"; filename=\"{name}\"\r\n\r\n",
            self.csrf
        );
        let body = [head.as_bytes(), file, b"\r\n--edge--\r\n"].concat();
        self.send(
            &format!("POST {path}"),
            &["Content-Type: multipart/form-data; boundary=edge"],
            &body,
        )
    }

    #[track_caller]
    fn follow(&mut self, answer: Answer) -> String {
        assert_eq!(answer.status, 303, "{}", answer.body);
        self.page(answer.field("location").unwrap())
    }

    fn send(&mut self, route: &str, fields: &[&str], body: &[u8]) -> Answer {
        let cookies: String = self
            .cookies
            .iter()
            .flat_map(|(name, value)| [name, "=", value, "; "])
            .collect();
        let answer = self.api.raw(
            route,
            &[&[&*format!("Cookie: {cookies}")], fields].concat(),
            body,
        );
        for field in answer
            .header
            .lines()
            .filter_map(|line| line.strip_prefix("set-cookie: "))
        {
            let (name, value) = field.split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.insert(name.into(), value.into());
        }
        if let Some(csrf) = value_of(&answer.body, "csrf") {
            self.csrf = csrf;
        }
        answer
    }
}

/// The value of the first control with this name.
fn value_of(page: &str, name: &str) -> Option<String> {
    let (_, rest) = page.split_once(&format!("name=\"{name}\" value=\""))?;
    Some(rest.split('"').next()?.to_owned())
}

/// Checks that a page has each of these, as HTML or in its text.
#[track_caller]
fn assert_shows(page: &str, expected: &[&str]) {
    let text: String = page
        .split('<')
        .filter_map(|piece| Some(piece.split_once('>')?.1))
        .collect();
    for one in expected {
        assert!(
            page.contains(one) || text.contains(one),
            "no {one:?} in {page}"
        );
    }
}
