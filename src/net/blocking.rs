//! Keeping slow work off the threads that serve connections.

/// Runs `work` on another thread. A panic there goes on here.
pub(crate) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let result = tokio::task::spawn_blocking(work).await;
    match result.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Cancelled: the runtime is shutting down, and is about to drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Quick work is done sooner on the spot than it is handed over.
pub(crate) async fn run_blocking_if<T: Send + 'static>(
    is_slow: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    match is_slow {
        true => run_blocking(work).await,
        false => work(),
    }
}
