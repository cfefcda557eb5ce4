//! Connections: TLS, and the limits that keep slow clients from holding on to them.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use futures_util::{StreamExt, stream};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::access::Client;
use crate::net::{Reloading, ServerTls};

/// Far more than administrators and monitors need, and few enough to leave descriptors for mail.
const CONNECTIONS: usize = 256;

/// For a TLS handshake, for the header of a request, and for the next request.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

/// For a whole body: the largest upload at about 1 Mbit/s.
const BODY_TIMEOUT: Duration = Duration::from_secs(120);

/// After this a connection takes no new request, and after as long again it is cut, which ends a
/// client that never reads its answer.
const LIFETIME: Duration = Duration::from_secs(600);

/// For requests under way when the server stops.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn run(
    listener: TcpListener,
    tls: Option<Reloading<ServerTls>>,
    router: Router,
    stop: CancellationToken,
) {
    let permits = Arc::new(Semaphore::new(CONNECTIONS));
    let mut connections = JoinSet::new();
    let accept = async || {
        let permit = permits.clone().acquire_owned().await;
        (permit, listener.accept().await)
    };
    while let Some((permit, accepted)) = stop.run_until_cancelled(accept()).await {
        while connections.try_join_next().is_some() {}
        let Ok((stream, peer)) = accepted else {
            // Out of descriptors, most likely. Trying again at once would only spin.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let client = Client(peer.ip().to_canonical());
        let tls = tls.as_ref().map(Reloading::current);
        let (router, stop) = (router.clone(), stop.clone());
        connections.spawn(async move {
            let _permit = permit;
            let _ = stream.set_nodelay(true);
            let Some(tls) = tls else {
                return serve_connection(stream, client, router, stop).await;
            };
            match timeout(HEADER_TIMEOUT, tls.accept(stream)).await {
                Ok(Ok(stream)) => serve_connection(stream, client, router, stop).await,
                Ok(Err(cause)) => tracing::debug!(client = %client.0, "TLS failed: {cause}"),
                Err(_) => {}
            }
        });
    }
    drop(listener);
    let finish = async { while connections.join_next().await.is_some() {} };
    let _ = timeout(STOP_TIMEOUT, finish).await;
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    client: Client,
    router: Router,
    stop: CancellationToken,
) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |request: Request<_>| {
        let mut request = request.map(|body| with_deadline(Body::new(body)));
        request.extensions_mut().insert(client);
        router.call(request)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .serve_connection(TokioIo::new(stream), service)
    );
    // A failed connection is not logged: the client has seen the error.
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = timeout(LIFETIME, stop.cancelled()) => connection.as_mut().graceful_shutdown(),
    }
    let _ = timeout(LIFETIME, connection).await;
}

fn with_deadline(body: Body) -> Body {
    let deadline = Instant::now() + BODY_TIMEOUT;
    let pieces = stream::try_unfold(body.into_data_stream(), move |mut pieces| async move {
        let too_slow = |_| io::Error::new(io::ErrorKind::TimedOut, "the body came too slowly");
        let piece = timeout_at(deadline, pieces.next()).await;
        let piece = piece.map_err(too_slow)?;
        let piece = piece.transpose().map_err(io::Error::other)?;
        io::Result::Ok(piece.map(|piece| (piece, pieces)))
    });
    Body::from_stream(pieces)
}
