//! Opens connections to a next hop: TCP or Unix, TLS, EHLO and AUTH.

use std::time::Duration;

use futures_util::future::join_all;
use mail_send::SmtpClient;
use mail_send::smtp::AssertReply;
use serde::Deserialize;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;

use super::connection::Connection;
use super::extensions::Extensions;
use crate::net::{
    BufferedStream, ClientMode, ClientTls, ConnectionError, Endpoint, Error, Limits, Reloading,
    Stream,
};
use crate::setting::Secret;
use crate::smtp::Reply;
use crate::smtp::response::Response;

/// A listener's next hops, and how to get in.
pub(crate) struct NextHopSettings {
    /// In order of preference.
    pub servers: Vec<Endpoint>,
    pub tls: Option<ClientTls>,
    pub credentials: Option<Credentials>,
}

/// A listener's `next_hop_auth` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Credentials {
    username: String,
    password: Secret,
}

pub(super) struct Dialer {
    pub servers: Vec<Endpoint>,
    tls: Option<Reloading<ClientTls>>,
    credentials: Option<Credentials>,
    hostname: String,
    connect_timeout: Duration,
    time_limit: Duration,
}

impl Dialer {
    pub fn new(settings: NextHopSettings, limits: &Limits, hostname: &str) -> Result<Self, Error> {
        let refuse = |text: &str| Err(Error::Setting(text.into()));
        let is_unix = |server| matches!(server, &Endpoint::Unix(_));
        if settings.tls.is_some() && settings.servers.iter().any(is_unix) {
            return refuse("next_hop_tls does not apply to a Unix socket; remove one of them");
        }
        if settings.tls.is_none() && settings.credentials.is_some() {
            return refuse("next_hop_auth needs next_hop_tls, or the password would go in clear");
        }
        Ok(Self {
            servers: settings.servers,
            tls: settings.tls.as_ref().map(Reloading::new).transpose()?,
            credentials: settings.credentials,
            hostname: hostname.to_owned(),
            connect_timeout: limits.connect_timeout.0,
            time_limit: limits.next_hop_timeout.0,
        })
    }

    /// A connection that is ready for MAIL.
    pub async fn dial(&self, server: usize) -> Result<Connection, ConnectionError> {
        // Boxed, or every session would carry a TLS handshake's state.
        let connection = timeout(self.connect_timeout, Box::pin(self.greet(server)));
        connection.await.map_err(|_| ConnectionError::Timeout)?
    }

    pub async fn check(&self) -> Result<String, Error> {
        let checks = self
            .servers
            .iter()
            .enumerate()
            .map(|(server, endpoint)| async move {
                let connection = self.dial(server).await.map_err(|cause| Error::NextHop {
                    endpoint: endpoint.clone(),
                    cause: cause.to_string(),
                })?;
                let mut report = format!("next hop {endpoint} answers");
                report.extend(self.tls.as_ref().map(|_| " over TLS"));
                report.extend(self.credentials.as_ref().map(|_| " and takes the login"));
                let missing = connection.extensions.missing();
                if !missing.is_empty() {
                    report.extend([" (it lacks ", &missing.join(", "), ")"]);
                }
                connection.quit().await;
                Ok(report)
            });
        let reports: Result<Vec<_>, _> = join_all(checks).await.into_iter().collect();
        Ok(reports?.join("; "))
    }

    async fn greet(&self, server: usize) -> Result<Connection, ConnectionError> {
        let stream: Box<dyn Stream> = match &self.servers[server] {
            Endpoint::Unix(path) => Box::new(UnixStream::connect(path).await?),
            Endpoint::Tcp { host, port } => {
                let stream = TcpStream::connect((host.as_str(), *port)).await?;
                stream.set_nodelay(true)?;
                match &self.tls {
                    Some(tls) => self.secure(stream, host, tls).await.map_err(explain)?,
                    None => Box::new(stream),
                }
            }
        };
        let stream = BufferedStream::new(stream, self.time_limit);
        let mut connection = Connection::new(stream, server, self.time_limit);
        let mode = self.tls.as_ref().map(|tls| tls.settings.mode);
        if mode != Some(ClientMode::StartTls) {
            expect_success(connection.response().await?)?;
        }
        let ehlo = connection
            .command(&format!("EHLO {}", self.hostname))
            .await?;
        if ehlo.code >= 500 {
            expect_success(
                connection
                    .command(&format!("HELO {}", self.hostname))
                    .await?,
            )?;
        } else {
            connection.extensions = Extensions::read(&expect_success(ehlo)?);
        }
        if let Some(credentials) = &self.credentials {
            let login = self.log_in(connection.stream(), credentials);
            login.await.map_err(explain)?;
        }
        Ok(connection)
    }

    /// There is no falling back to clear text.
    async fn secure(
        &self,
        stream: TcpStream,
        host: &str,
        tls: &Reloading<ClientTls>,
    ) -> mail_send::Result<Box<dyn Stream>> {
        let timeout = self.connect_timeout;
        let mut client = SmtpClient { stream, timeout };
        let name = tls.settings.name.as_deref().unwrap_or(host);
        let client = match tls.settings.mode {
            ClientMode::Implicit => client.into_tls(&tls.current(), name).await?,
            ClientMode::StartTls => {
                client.read().await?.assert_positive_completion()?;
                client.ehlo(&self.hostname).await?;
                let secured = client.start_tls(&tls.current(), name).await;
                secured.map_err(|error| match error {
                    mail_send::Error::UnexpectedReply(_) => mail_send::Error::MissingStartTls,
                    other => other,
                })?
            }
        };
        Ok(Box::new(client.stream))
    }

    async fn log_in(
        &self,
        stream: &mut BufferedStream,
        credentials: &Credentials,
    ) -> mail_send::Result<()> {
        let mut client = SmtpClient {
            stream: &mut stream.io,
            timeout: self.connect_timeout,
        };
        // mail-send wants its own reading of EHLO, which lacks the XFORWARD that we need.
        let offered = client.ehlo(&self.hostname).await?;
        let (username, password) = (credentials.username.as_str(), credentials.password.expose());
        let credentials = mail_send::Credentials::new(username, password);
        client.authenticate(&credentials, &offered).await.map(drop)
    }
}

fn expect_success(response: Response) -> Result<Response, ConnectionError> {
    match response.code {
        200..300 => Ok(response),
        _ => Err(ConnectionError::Protocol(format!(
            "it said {}",
            response.to_reply()
        ))),
    }
}

fn explain(error: mail_send::Error) -> ConnectionError {
    use mail_send::Error::*;
    ConnectionError::Protocol(match error {
        Io(error) => return ConnectionError::Io(error),
        Timeout => return ConnectionError::Timeout,
        Tls(error) => format!("TLS failed: {error}; see next_hop_tls"),
        MissingStartTls => "it refuses STARTTLS; see next_hop_tls".into(),
        UnsupportedAuthMechanism => "it offers neither AUTH PLAIN nor LOGIN".into(),
        // The server's words are left out: some repeat the command, password and all.
        AuthenticationFailed(reply) => {
            format!(
                "it refuses the login with {}; see next_hop_auth",
                reply.code
            )
        }
        UnexpectedReply(reply) => {
            format!("it said {}", Reply::new(reply.code, "", reply.message))
        }
        UnparseableReply => "it hung up, or its answer is not SMTP".into(),
        other => other.to_string(),
    })
}
