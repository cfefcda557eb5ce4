//! Listening sockets, TCP and Unix.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, UnixListener, UnixSocket, UnixStream, lookup_host};

use super::stream::Stream;
use super::{Endpoint, Error};
use crate::setting::BadValue;

/// Room for a burst of connections. The kernel lowers it to its own limit.
const BACKLOG: u32 = 4096;

/// The permissions of a Unix socket, written in octal like `"0660"`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Mode(u32);

impl Default for Mode {
    fn default() -> Self {
        Self(0o660)
    }
}

impl TryFrom<String> for Mode {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        match u32::from_str_radix(&text, 8) {
            Ok(mode @ ..=0o777) => Ok(Self(mode)),
            _ => Err(BadValue::new(&text, "a mode", r#"write it like "0660""#)),
        }
    }
}

pub(crate) struct Socket {
    listener: Listener,
    endpoint: Endpoint,
}

enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Socket {
    /// `mode` and `group` apply to a Unix socket.
    pub async fn bind(endpoint: &Endpoint, mode: Mode, group: Option<&str>) -> Result<Self, Error> {
        match endpoint {
            Endpoint::Tcp { host, port } => Self::bind_tcp(host, *port).await,
            Endpoint::Unix(path) => Self::bind_unix(path, mode, group).await,
        }
        .map_err(|cause| Error::Bind {
            endpoint: endpoint.clone(),
            cause,
        })
    }

    /// With the port that the system chose, if it was asked to.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Only a matter of speed, so a system that refuses it is no error.
    pub(super) fn limit_segments(&self, size: u32) {
        if let Listener::Tcp(listener) = &self.listener {
            _ = SockRef::from(listener).set_tcp_mss(size);
        }
    }

    /// The next connection, and for TCP the peer's address.
    pub(super) async fn accept(&self) -> io::Result<(Box<dyn Stream>, Option<SocketAddr>)> {
        match &self.listener {
            Listener::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                _ = stream.set_nodelay(true);
                Ok((Box::new(stream), Some(peer)))
            }
            Listener::Unix(listener, _) => Ok((Box::new(listener.accept().await?.0), None)),
        }
    }

    async fn bind_tcp(host: &str, port: u16) -> io::Result<Self> {
        let addresses = lookup_host((host, port)).await?;
        let address = addresses.min_by_key(SocketAddr::is_ipv6);
        let address = address.ok_or(ErrorKind::AddrNotAvailable)?;
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let endpoint = Endpoint::Tcp {
            host: address.ip().to_string(),
            port: socket.local_addr()?.port(),
        };
        let listener = Listener::Tcp(socket.listen(BACKLOG)?);
        Ok(Self { listener, endpoint })
    }

    async fn bind_unix(path: &Path, mode: Mode, group: Option<&str>) -> io::Result<Self> {
        let group = group.map(group_id).transpose()?;
        remove_stale(path).await?;
        let socket = UnixSocket::new_stream()?;
        socket.bind(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => io::Error::other("its folder does not exist"),
            _ => error,
        })?;
        // Nobody can connect before `listen`, so nobody gets in under other permissions.
        if group.is_some() {
            chown(path, None, group).map_err(|error| {
                io::Error::other(format!("{error}; add Postseal's user to socket_group"))
            })?;
        }
        fs::set_permissions(path, Permissions::from_mode(mode.0))?;
        Ok(Self {
            listener: Listener::Unix(socket.listen(BACKLOG)?, path.to_owned()),
            endpoint: Endpoint::Unix(path.to_owned()),
        })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Listener::Unix(_, path) = &self.listener {
            _ = fs::remove_file(path);
        }
    }
}

/// Removes a socket that a killed process left behind, and nothing else.
async fn remove_stale(path: &Path) -> io::Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    if !metadata.file_type().is_socket() {
        return Err(io::Error::other("a file that is not a socket is there"));
    }
    match UnixStream::connect(path).await {
        Ok(_) => Err(io::Error::other("another process is listening there")),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) => Err(error),
    }
}

fn group_id(group: &str) -> io::Result<u32> {
    if let Ok(id) = group.parse() {
        return Ok(id);
    }
    let groups = fs::read_to_string("/etc/group")?;
    let id = groups.lines().find_map(|line| {
        let rest = line.strip_prefix(group)?.strip_prefix(':')?;
        rest.split(':').nth(1)?.parse().ok()
    });
    id.ok_or_else(|| {
        io::Error::other(format!(
            "socket_group \"{group}\" is not in /etc/group; give its number instead"
        ))
    })
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_client_learns_of_the_limit_on_segments() {
        let socket = Socket::bind_tcp("127.0.0.1", 0).await.unwrap();
        socket.limit_segments(1000);
        let client = std::net::TcpStream::connect(socket.endpoint().to_string()).unwrap();
        let size = SockRef::from(&client).tcp_mss().unwrap();
        assert!((900..=1000).contains(&size), "{size}");
    }
}
