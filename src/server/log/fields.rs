//! The fields of a line in the text log. Addresses, replies and certificates' names come from
//! strangers, so whatever could pass for another field or line is quoted.

use std::fmt::{self, Debug};

use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, FormattedFields};
use tracing_subscriber::registry::LookupSpan;

use crate::text::printable;

pub(super) struct Quoted;

/// The time, the level, the event's fields, and last those of its spans, such as `connection`.
pub(super) struct SpansLast;

impl<S: Subscriber + for<'a> LookupSpan<'a>> FormatEvent<S, Quoted> for SpansLast {
    fn format_event(
        &self,
        context: &FmtContext<'_, S, Quoted>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        SystemTime.format_time(&mut writer)?;
        write!(writer, " {:>5} ", event.metadata().level())?;
        context.format_fields(writer.by_ref(), event)?;
        for span in context.event_scope().into_iter().flatten() {
            if let Some(fields) = span.extensions().get::<FormattedFields<Quoted>>() {
                write!(writer, " {fields}")?;
            }
        }
        writeln!(writer)
    }
}

impl<'writer> FormatFields<'writer> for Quoted {
    fn format_fields<R: RecordFields>(&self, writer: Writer<'writer>, fields: R) -> fmt::Result {
        let mut line = Line {
            writer,
            separator: "",
            result: Ok(()),
        };
        fields.record(&mut line);
        line.result
    }
}

struct Line<'writer> {
    writer: Writer<'writer>,
    separator: &'static str,
    result: fmt::Result,
}

impl Line<'_> {
    fn write(&mut self, field: &Field, text: &str, may_be_bare: bool) {
        let separator = std::mem::replace(&mut self.separator, " ");
        let written = match field.name() {
            "message" if is_prose(text) => write!(self.writer, "{separator}{text}"),
            "message" => write!(self.writer, "{separator}{text:?}"),
            name if may_be_bare && is_word(text) => write!(self.writer, "{separator}{name}={text}"),
            name => write!(self.writer, "{separator}{name}={text:?}"),
        };
        self.result = self.result.and(written);
    }
}

impl Visit for Line<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.write(field, value, false);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.write(field, &format!("{value:?}"), true);
    }
}

/// Whether a value needs no quotes in logfmt.
fn is_word(text: &str) -> bool {
    let is_special = |c: char| c.is_whitespace() || matches!(c, '"' | '\\' | '=');
    !text.contains(is_special) && printable(text) == text
}

/// Whether a message holds nothing like `name=`, and leaves no quotation open.
fn is_prose(text: &str) -> bool {
    let mut equals = text.match_indices('=');
    equals.all(|(at, _)| text[..at].ends_with(' '))
        && text.matches('"').count().is_multiple_of(2)
        && !text.contains('\\')
        && printable(text) == text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn logged(log: impl FnOnce()) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt()
            .with_writer(file.reopen().unwrap())
            .with_ansi(false)
            .without_time()
            .with_level(false)
            .with_target(false)
            .fmt_fields(Quoted)
            .finish();
        tracing::subscriber::with_default(subscriber, log);
        std::fs::read_to_string(file).unwrap()
    }

    #[test]
    fn no_value_or_message_forges_a_field_or_a_line() {
        for (text, expected) in [
            ("<a@ü.example>", "<a@ü.example> to=<a@ü.example>"),
            ("<a=b@c>", r#""<a=b@c>" to="<a=b@c>""#),
            ("ready", "ready to=ready"),
            ("a \"b\" = c", r#"a "b" = c to="a \"b\" = c""#),
            ("a b=c", r#""a b=c" to="a b=c""#),
            ("a\"", r#""a\"" to="a\"""#),
            ("a\nb", r#""a\nb" to="a\nb""#),
            ("a\u{2028}\x1b", r#""a\u{2028}\u{1b}" to="a\u{2028}\u{1b}""#),
        ] {
            let line = logged(|| tracing::info!(to = %text, "{text}"));
            assert_eq!(line.trim_start(), format!("{expected}\n"));
        }
    }
}
