//! The `[log]` table. The log goes to standard error.

mod fields;

use std::io;

use serde::Deserialize;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    format: Format,
    level: Verbosity,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Verbosity {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

pub(crate) fn start(settings: Settings) {
    let level = match settings.level {
        Verbosity::Error => Level::ERROR,
        Verbosity::Warn => Level::WARN,
        Verbosity::Info => Level::INFO,
        Verbosity::Debug => Level::DEBUG,
    };
    // Only our own lines: nobody has promised that a library's are free of secrets.
    let registry =
        tracing_subscriber::registry().with(Targets::new().with_target("postseal", level));
    // A log that cannot be written must not stop the mail.
    let layer = fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match settings.format {
        Format::Text => {
            let layer = layer.fmt_fields(fields::Quoted);
            registry.with(layer.event_format(fields::SpansLast)).init();
        }
        Format::Json => {
            let layer = layer.json().flatten_event(true).with_span_list(false);
            registry.with(layer).init();
        }
    }

    // The usual hook prints the panic's message, and that may quote the mail.
    std::panic::set_hook(Box::new(|panic| match panic.location() {
        Some(location) => tracing::error!("internal error at {location}; please report it"),
        None => tracing::error!("internal error; please report it"),
    }));
}
