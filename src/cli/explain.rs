//! `postseal explain`.

use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::{Context, Error, Result, output};
use crate::gateway::{Explanation, Question};
use crate::mail::{Address, Message};
use crate::policy::Direction;
use crate::text::{self, printable};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The envelope sender; '<>' for a bounce
    #[arg(long, value_name = "ADDRESS", value_parser = sender)]
    from: Sender,
    /// The envelope recipients, and after them perhaps the FILE
    #[arg(long, value_name = "ADDRESS", num_args = 1.., required = true)]
    to: Vec<String>,
    /// Recipients of a blind copy
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    bcc: Vec<Address>,
    /// The subject of the made-up message
    #[arg(long, conflicts_with = "file")]
    subject: Option<String>,
    /// outbound or inbound [default: inbound from outside to a local domain, else outbound]
    #[arg(long)]
    direction: Option<Direction>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The message; without it one is made up, clear if outbound and encrypted if inbound
    file: Option<PathBuf>,
}

#[derive(Clone)]
struct Sender(Option<Address>);

fn sender(text: &str) -> std::result::Result<Sender, crate::mail::Error> {
    match text {
        "" | "<>" => Ok(Sender(None)),
        _ => text.parse().map(|address| Sender(Some(address))),
    }
}

pub(super) async fn run(mut args: Args, context: &Context) -> Result {
    // `--to` takes any number of values, so it also swallows a file that follows it.
    let is_file = |last: &mut String| !last.contains('@') || Path::new(last).is_file();
    if args.file.is_none() && args.to.len() > 1 {
        args.file = args.to.pop_if(is_file).map(PathBuf::from);
    }
    let to = args.to.iter().flat_map(|list| list.split(','));
    let to: std::result::Result<_, _> = to.map(|address| address.trim().parse()).collect();
    let question = Question {
        direction: args.direction,
        from: args.from.0,
        to: to.map_err(Error::usage)?,
        bcc: args.bcc,
        subject: args.subject,
        message: args.file.as_deref().map(read_mail).transpose()?,
        may_read_keys: true,
    };
    let explanation = context.gateway().await?.explain(question).await;
    if args.json {
        return output::json(&explanation);
    }
    print(&explanation);
    Ok(())
}

/// The gateway takes any bytes for mail, but an answer about the wrong file would mislead.
fn read_mail(path: &Path) -> Result<Bytes> {
    let saved = output::read_within(path, output::Limit::MAIL)?;
    let mail = Bytes::from(text::saved_mail(saved));
    match Message::verbatim(&mail) {
        Ok(message) if message.header.fields().is_empty() => Err(Error::about(
            path.display(),
            "it does not start with a mail header; save the message as an .eml file",
        )),
        _ => Ok(mail),
    }
}

fn print(explanation: &Explanation) {
    let policy = match explanation.policy_version {
        Some(version) => format!("policy version {version}"),
        None => "no policy applied".into(),
    };
    let copies = output::count(explanation.copies, "copy", "copies");
    say!("{} mail, {policy}: {copies}", explanation.direction);
    for answer in &explanation.recipients {
        let mut summary = answer.outcome.as_str().to_owned();
        summary.extend(answer.format.as_ref().map(|format| format!(", {format}")));
        summary.extend(answer.signed.then_some(", signed"));
        summary.extend(answer.copy.map(|copy| format!(" (copy {copy})")));
        say!("\n{}: {summary}", printable(&answer.address));
        say!("  why          {}", printable(&answer.reason));
        if let Some(reply) = &answer.reply {
            say!("  reply        {reply}");
        }
        for certificate in &answer.certificates {
            let lines = certificate.to_string().replace('\n', "\n               ");
            say!("  certificate  {lines}");
        }
    }
}
