//! `postseal init`.

use std::fs::OpenOptions;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::context::LOCAL_PATH;
use super::{Context, Error, Result};
use crate::mail::Domain;
use crate::server::config::SYSTEM_DATA_DIR;

const TEMPLATE: &str = include_str!("../../config/postseal.toml");

macro_rules! postfix {
    ($name:literal) => {
        include_str!(concat!("../../config/postfix/", $name, ".cf"))
    };
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// One of your own domains; repeat it for more
    #[arg(long = "domain", value_name = "DOMAIN", value_parser = Domain::parse)]
    domains: Vec<Domain>,
    /// How Postfix hands over outbound mail
    #[arg(long, value_name = "SET-UP", default_value = "lmtp")]
    outbound: Setup,
    /// How Postfix hands over inbound mail
    #[arg(long, value_name = "SET-UP", default_value = "screened")]
    inbound: InboundSetup,
    /// Where the database and the master key go [default: /var/lib/postseal for a configuration
    /// under /etc, else postseal-data beside it]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// Replace a configuration that is already there
    #[arg(long)]
    force: bool,
    /// Only print the lines for Postfix
    #[arg(long, conflicts_with = "force")]
    print: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Setup {
    /// After-queue content filter: aliases expand first, and each recipient gets their own answer
    Lmtp,
    /// Before-queue proxy: a refusal reaches the sending client
    Proxy,
    /// Milter: a refusal reaches the sending client, and mail passes the queue once
    Milter,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum InboundSetup {
    /// Content filter behind a milter that only refuses: no backscatter, and Postfix's HOLD holds
    Screened,
    /// After-queue content filter alone: aliases expand first, and a refusal becomes a bounce
    Lmtp,
    /// Before-queue proxy: a refusal reaches the sending client
    Proxy,
    /// Milter: a refusal reaches the sending client, and mail passes the queue once
    Milter,
}

impl InboundSetup {
    /// How the mail reaches the listener that delivers it.
    fn delivery(self) -> Setup {
        match self {
            Self::Screened | Self::Lmtp => Setup::Lmtp,
            Self::Proxy => Setup::Proxy,
            Self::Milter => Setup::Milter,
        }
    }
}

pub(super) fn run(args: &Args, context: &Context) -> Result {
    let path = context.named_path().unwrap_or(Path::new(LOCAL_PATH));
    if !args.print {
        write(path, &configuration(args, path)?, args.force)?;
        note!("Wrote {}.", path.display());
        if args.domains.is_empty() {
            note!("Put your own domains in its `local_domains`.");
        }
    }

    let outbound = match args.outbound {
        Setup::Lmtp => postfix!("outbound-lmtp"),
        Setup::Proxy => postfix!("outbound-proxy"),
        Setup::Milter => postfix!("outbound-milter"),
    };
    let inbound = match args.inbound {
        InboundSetup::Screened => postfix!("inbound-screened"),
        InboundSetup::Lmtp => postfix!("inbound-lmtp"),
        InboundSetup::Proxy => postfix!("inbound-proxy"),
        InboundSetup::Milter => postfix!("inbound-milter"),
    };
    let (main, master) = (postfix!("main"), postfix!("master").trim_end());
    say!("# ---- Add to main.cf ----\n\n{main}\n{outbound}\n{inbound}");
    say!("# ---- Add to master.cf ----\n\n{master}");

    if args.inbound == InboundSetup::Lmtp {
        note!(
            "A content filter refuses inbound mail only after Postfix has accepted it, which sends \
             bounces to forged senders. Prefer --inbound screened."
        );
    }
    if [args.outbound, args.inbound.delivery()] != [Setup::Lmtp; 2] {
        note!(
            "A milter's extra copies slip past Postfix's HOLD, and in front of a proxy Postfix \
             ignores it. `postseal postfix check` says whether you use it."
        );
    }
    note!(
        "Next: give Postfix these lines, then `postseal postfix check`, `postseal cert import`, \
         `postseal check` and `postseal serve`."
    );
    Ok(())
}

fn configuration(args: &Args, path: &Path) -> Result<String> {
    let data_dir = match &args.data_dir {
        Some(folder) => std::path::absolute(folder)?,
        None if std::path::absolute(path)?.starts_with("/etc") => SYSTEM_DATA_DIR.into(),
        None => "postseal-data".into(),
    };
    let domains: Vec<&str> = args.domains.iter().map(Domain::as_str).collect();
    let protocol = |setup| match setup {
        Setup::Lmtp => "lmtp",
        Setup::Proxy => "smtp",
        Setup::Milter => "milter",
    };

    let data_dir = toml::Value::from(data_dir.to_string_lossy().as_ref());
    let domains = (!domains.is_empty()).then(|| domains.into());
    // The template's settings, in the order in which they stand there.
    let values = [
        ("data_dir = ", Some(data_dir)),
        ("local_domains = ", domains),
        ("protocol = ", Some(protocol(args.outbound).into())),
        (
            "protocol = ",
            Some(protocol(args.inbound.delivery()).into()),
        ),
    ];
    let mut values = values.into_iter().peekable();
    let fill_in = |line: &str| match values.next_if(|(key, _)| line.starts_with(key)) {
        Some((key, Some(value))) => format!("{key}{value}\n"),
        _ => format!("{line}\n"),
    };
    let is_wanted = |paragraph: &&str| {
        args.inbound == InboundSetup::Screened || !paragraph.contains("refuse_only = true")
    };
    let paragraphs = TEMPLATE.split_inclusive("\n\n").filter(is_wanted);
    Ok(paragraphs.flat_map(str::lines).map(fill_in).collect())
}

fn write(path: &Path, text: &str, force: bool) -> Result {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true);
    options.create_new(!force).mode(0o644);
    let folder = path.parent().unwrap_or(Path::new(""));
    let written = std::fs::create_dir_all(folder)
        .and_then(|()| options.open(path)?.write_all(text.as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Error::new(format_args!(
            "{} is already there; --force replaces it, and --print only prints the lines for Postfix",
            path.display()
        )),
        _ => Error::cannot("write", path, error),
    })
}
