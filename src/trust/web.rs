//! A web server on loopback, and the limits of fetching from it.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse as _, Redirect};
use tokio::net::TcpListener;

use super::fetch::{Error, Fetcher};
use crate::setting::{Size, Span};

pub const ALLOW: &str = "allow_networks = ['127.0.0.1/32']";

#[derive(Clone)]
pub enum Reply {
    Body(Vec<u8>),
    Redirect(String),
    Never,
}

#[derive(Clone)]
pub struct Web {
    address: SocketAddr,
    pages: Arc<Mutex<HashMap<String, Reply>>>,
    requests: Arc<Mutex<usize>>,
}

impl Web {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let web = Self {
            address: listener.local_addr().unwrap(),
            pages: Arc::default(),
            requests: Arc::default(),
        };
        let server = web.clone();
        let router = axum::Router::new().fallback(async move |uri: Uri| {
            *server.requests.lock().unwrap() += 1;
            let reply = server.pages.lock().unwrap().get(uri.path()).cloned();
            match reply {
                Some(Reply::Body(body)) => body.into_response(),
                Some(Reply::Redirect(url)) => Redirect::temporary(&url).into_response(),
                Some(Reply::Never) => std::future::pending().await,
                None => StatusCode::NOT_FOUND.into_response(),
            }
        });
        tokio::spawn(axum::serve(listener, router).into_future());
        web
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn set(&self, path: &str, reply: Reply) -> String {
        self.pages.lock().unwrap().insert(path.into(), reply);
        self.url(path)
    }

    pub fn publish(&self, path: &str, body: &[u8]) -> String {
        self.set(path, Reply::Body(body.to_vec()))
    }

    pub fn requests(&self) -> usize {
        *self.requests.lock().unwrap()
    }
}

async fn fetch(settings: &str, url: &str) -> Result<Vec<u8>, Error> {
    let fetcher = Fetcher::new(&toml::from_str(settings).unwrap(), <_>::default());
    let body = fetcher.fetch(&url.parse().unwrap(), None, 10).await?;
    Ok(body.to_vec())
}

#[tokio::test]
async fn loopback_is_not_contacted_in_any_spelling_unless_it_is_allowed() {
    let web = Web::start().await;
    let url = web.publish("/a", b"body");
    for host in ["127.0.0.1", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let result = fetch("", &url.replace("127.0.0.1", host)).await;
        assert!(matches!(result, Err(Error::Private(_))), "{host}");
    }
    assert_eq!(web.requests(), 0);
    assert_eq!(fetch(ALLOW, &url).await.unwrap(), b"body");
}

#[tokio::test]
async fn redirects_size_and_time_are_bounded() {
    let web = Web::start().await;
    let redirect = |path, to: String| web.set(path, Reply::Redirect(to));
    web.publish("/a", b"body");
    let moved = redirect("/b", "/a".into());
    assert_eq!(fetch(ALLOW, &moved).await.unwrap(), b"body");
    let ftp = web.url("/a").replace("http", "ftp");
    for (url, error) in [
        (redirect("/loop", "/loop".into()), Error::Redirects),
        (redirect("/ftp", ftp), Error::NotHttp),
        (web.publish("/big", &[0; 11]), Error::TooLarge(Size(10))),
        (web.url("/none"), Error::Status(StatusCode::NOT_FOUND)),
    ] {
        assert_eq!(fetch(ALLOW, &url).await, Err(error));
    }
    let silent = web.set("/never", Reply::Never);
    let result = fetch(&format!("{ALLOW}\ntimeout = '50ms'"), &silent).await;
    assert_eq!(result, Err(Error::Timeout("50ms".parse::<Span>().unwrap())));
}
