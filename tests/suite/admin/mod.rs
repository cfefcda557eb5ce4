//! The HTTP API, tokens, and backups.

mod access;
mod allow_terms;
mod backup;
mod format;
mod policy_warnings;
mod routes;

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::support::{PATIENCE, Server, Site};

/// A running site with an admin port, and an admin's token for it.
pub struct Api {
    // First, so that it is dropped while its log is still there.
    pub server: Server,
    pub site: Site,
    token: String,
}

pub struct Answer {
    pub status: u16,
    pub header: String,
    pub body: String,
}

impl Api {
    pub fn start() -> Self {
        Self::of(Site::new())
    }

    pub fn of(site: Site) -> Self {
        site.configure("[admin]\nbind = '127.0.0.1:0'");
        Self::serving(site)
    }

    /// For a site that has its `[admin]` table already.
    pub fn serving(site: Site) -> Self {
        Self {
            token: token(&site, "admin"),
            server: site.serve(),
            site,
        }
    }

    /// Sends `route`, which is a method and a path under `/api/v1`, as the admin.
    pub fn send(&self, route: &str, fields: &[&str], body: impl AsRef<[u8]>) -> Answer {
        let bearer = format!("Authorization: Bearer {}", self.token);
        self.raw(
            &route.replacen(' ', " /api/v1", 1),
            &[&[&*bearer], fields].concat(),
            body,
        )
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.send(&format!("GET {path}"), &[], "").json(200)
    }

    pub fn post(&self, path: &str, body: Value) -> Answer {
        self.send(
            &format!("POST {path}"),
            &["Content-Type: application/json"],
            body.to_string(),
        )
    }

    /// One request in HTTP/1.0, whose answer simply ends with the connection.
    pub fn raw(&self, route: &str, fields: &[&str], body: impl AsRef<[u8]>) -> Answer {
        let mut stream =
            TcpStream::connect(self.server.admin_url().trim_start_matches("http://")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let fields: String = fields.iter().flat_map(|field| [field, "\r\n"]).collect();
        let length = body.as_ref().len();
        let head = format!("{route} HTTP/1.0\r\n{fields}Content-Length: {length}\r\n\r\n");
        // A refusal may come, and the connection be reset, before all of the body is read.
        let _ = stream.write_all(&[head.as_bytes(), body.as_ref()].concat());
        let mut answer = Vec::new();
        let _ = stream.read_to_end(&mut answer);
        let answer = String::from_utf8(answer).unwrap();
        let (header, body) = answer.split_once("\r\n\r\n").unwrap();
        Answer {
            status: header[9..12].parse().unwrap(),
            header: header.into(),
            body: body.into(),
        }
    }
}

impl Answer {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.header
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    /// Checks that this is a problem document with this status, whose detail has this text.
    #[track_caller]
    fn problem(&self, status: u16, text: &str) -> Value {
        let problem = self.json(status);
        assert_eq!(self.field("content-type"), Some("application/problem+json"));
        assert_eq!(problem["status"], status);
        assert!(
            problem["detail"].as_str().unwrap().contains(text),
            "{problem}"
        );
        problem
    }
}

pub fn token(site: &Site, role: &str) -> String {
    let printed = site.ok(&["token", "create", "--role", role, "--name", role]);
    printed.strip_suffix('\n').unwrap().to_owned()
}

/// One field of each item on a page.
fn column<'a>(page: &'a Value, field: &str) -> Vec<&'a str> {
    let items = page["items"].as_array().unwrap();
    items
        .iter()
        .map(|item| item[field].as_str().unwrap())
        .collect()
}
