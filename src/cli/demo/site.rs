//! One gateway in a temporary folder, started just as `serve` starts it.

use std::path::PathBuf;
use std::sync::Arc;

use chrono::Utc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::pki::DemoPki;
use super::smtp::{self, Delivery, NextHop};
use crate::cli::{Context, Error, Result};
use crate::gateway::Gateway;
use crate::ops;
use crate::pki::{self, Certificate, Identity};
use crate::policy::{Policy, read_allow_list};
use crate::server::Daemon;
use crate::store::Actor;

pub(super) struct Site {
    pub gateway: Arc<Gateway>,
    pub config: PathBuf,
    pub outbound: String,
    pub inbound: String,
    /// Empty without a console.
    pub console: String,
    pub hop: NextHop,
    server: JoinHandle<()>,
    _folder: tempfile::TempDir,
}

pub(super) const POLICY: &str = "[inbound]
# What we decrypt can be scanned, so it needs no entry on the allow-list.
admit_decryptable = true
";

impl Site {
    pub async fn open(
        domain: &str,
        console: bool,
        pki: &DemoPki,
        stop: &CancellationToken,
    ) -> Result<Self> {
        let hop = NextHop::start().await?;
        let folder = tempfile::Builder::new()
            .prefix("postseal-demo-")
            .tempdir()?;
        let config = folder.path().join("postseal.toml");
        let mut text = format!(
            "data_dir = \"data\"\nlocal_domains = [\"{domain}\"]\nhostname = \"mail.{domain}\"\n"
        );
        for direction in ["outbound", "inbound"] {
            text += &format!(
                "\n[[listener]]\nprotocol = \"smtp\"\ndirection = \"{direction}\"\n\
                 bind = \"127.0.0.1:0\"\nnext_hop = \"{}\"\n",
                hop.address
            );
        }
        text.extend(console.then_some("\n[admin]\nbind = \"127.0.0.1:0\"\n"));
        std::fs::write(&config, text)?;

        let context = Context::new(Some(config.clone()));
        let gateway = context.gateway().await?.clone();
        apply_policy(&gateway, POLICY).await?;
        let root = pki::read_certificates(pki.root.der());
        let _ = ops::trust::add(gateway.directory(), &Actor::command_line(), &root).await?;

        let server = Daemon::bind(context.config()?, gateway.clone()).await?;
        let mut addresses = server.open_listeners.addresses.clone().into_iter();
        let console = server.admin.as_ref().map(|admin| admin.url.clone());
        Ok(Self {
            outbound: addresses.next().unwrap_or_default(),
            inbound: addresses.next().unwrap_or_default(),
            console: console.unwrap_or_default(),
            server: tokio::spawn(server.run(stop.clone())),
            gateway,
            config,
            hop,
            _folder: folder,
        })
    }

    pub async fn import(&self, certificate: Certificate) -> Result {
        let found = pki::read_certificates(certificate.der());
        let (directory, actor) = (self.gateway.directory(), Actor::command_line());
        let _ = ops::certificates::import(directory, &actor, &found, None, None).await?;
        Ok(())
    }

    pub async fn import_keys(&self, keys: Vec<Identity>) -> Result {
        let (keyring, actor) = (self.gateway.keyring(), Actor::command_line());
        let _ = ops::keys::import(keyring, &actor, keys, &[], &[]).await?;
        Ok(())
    }

    /// Takes what `allow import` takes.
    pub async fn allow(&self, list: &str) -> Result {
        let list = read_allow_list(list.as_bytes(), &Default::default(), Utc::now());
        let entries = list.map_err(|mut mistakes| mistakes.remove(0))?.entries;
        let _ = ops::allow::add(self.gateway.store(), &Actor::command_line(), &entries).await?;
        Ok(())
    }

    /// Submits a plain-text message, and returns the copies that left.
    pub async fn send(
        &mut self,
        from: &str,
        to: &[&str],
        subject: &str,
        text: &str,
    ) -> Result<Vec<Delivery>> {
        let message = smtp::compose(from, to, subject, text);
        let sent = smtp::send(&self.outbound, from, to, &message).await?;
        sent.map(|()| self.hop.take()).map_err(Error::new)
    }

    /// Hands in a message from outside, and returns the copies that went inside, or the refusal.
    pub async fn receive(
        &mut self,
        copy: &Delivery,
    ) -> Result<std::result::Result<Vec<Delivery>, String>> {
        let to: Vec<&str> = copy.to.iter().map(String::as_str).collect();
        let sent = smtp::send(&self.inbound, &copy.from, &to, &copy.data).await?;
        Ok(sent.map(|()| self.hop.take()))
    }

    /// Waits for the server, whose token must have been cancelled, and removes the folder.
    pub async fn close(self) {
        let _ = self.server.await;
        self.gateway.store().close().await;
    }
}

pub(super) async fn apply_policy(gateway: &Gateway, text: &str) -> Result {
    let _ =
        ops::policy::apply(gateway, &Actor::command_line(), &Policy::parse(text)?, None).await?;
    Ok(())
}
