//! `postseal token`.

use chrono::{DateTime, Utc};

use super::{Context, Error, Expiry, Result, output};
use crate::admin::sign_in_link;
use crate::ops;
use crate::policy::parse_expiry_term;
use crate::store::{Actor, NewToken, Page, Role, Token};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a token and print it, this once, alone on standard output
    Create {
        /// viewer reads; operator also changes the allow-list and certificates; admin does anything
        #[arg(long)]
        role: Role,
        /// What it is for; the audit log shows this
        #[arg(long)]
        name: Option<String>,
        /// The last day, like 2027-01-31, or a span from now, like 90d [default: never]
        #[arg(long, value_name = "WHEN", value_parser = |text: &str| parse_expiry_term(text, Utc::now()))]
        expires: Option<Expiry>,
    },
    /// Print a link that signs you in to the console, once and within 15 minutes
    Link {
        /// viewer, operator or admin
        #[arg(long, default_value = "admin")]
        role: Role,
    },
    /// List the tokens, without their secrets
    List {
        /// Only those with this text in their id, name or role
        search: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// End a token, at once and on every node
    Revoke {
        /// Its id, as `token list` shows it, or the token itself
        id: String,
    },
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let (store, actor, now) = (context.store().await?, Actor::command_line(), Utc::now());
    match command {
        Command::Create {
            role,
            name,
            expires,
        } => {
            let name = name.unwrap_or_default();
            let new = ops::tokens::create(store, &actor, &name, role, expires.flatten()).await?;
            let NewToken { token, secret } = output::warned(new);
            note!("Made {token} with the role {role}. It cannot be shown again.");
            // Unlike `say!`, this fails if the only copy of the secret cannot be written.
            output::write_file(None, format!("{}\n", secret.expose()).as_bytes())?;
        }
        Command::Link { role } => {
            let settings = context.config()?.admin.as_ref();
            let advice = "there is no console; add an [admin] table to the configuration";
            let url = settings.ok_or_else(|| Error::new(advice))?.console_url()?;
            say!("{}", sign_in_link(store, &url, &actor, role).await?);
        }
        Command::List { search, json } => {
            let tokens = store.tokens(&Page::all().searching(search)).await?.items;
            if json {
                return output::json(&tokens);
            }
            let titles = ["ID", "ROLE", "STATUS", "EXPIRES", "LAST USED", "NAME"];
            output::table(titles, tokens.into_iter().map(|token| row(token, now)));
        }
        Command::Revoke { id } => {
            let token = output::warned(ops::tokens::revoke(store, &actor, &id).await?);
            say!("Revoked {token}.");
        }
    }
    Ok(())
}

fn row(token: Token, now: DateTime<Utc>) -> [String; 6] {
    let status = match token.revoked {
        Some(_) => "revoked",
        None if token.is_valid(now) => "valid",
        None => "expired",
    };
    let time = |time: Option<_>| time.map_or("never".into(), output::time);
    [
        token.id,
        token.role.to_string(),
        status.into(),
        time(token.expires),
        time(token.used),
        token.name,
    ]
}
