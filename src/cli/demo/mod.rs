//! `postseal demo`: the real gateway, twice, on throw-away data.

mod pki;
mod sample;
mod site;
mod smtp;

use tokio_util::sync::CancellationToken;

use super::{Error, Result};
use crate::admin::sign_in_link;
use crate::crypto::KeyType;
use crate::mail::Message;
use crate::server::process;
use crate::store::{Actor, Role};
use crate::text::printable;
use pki::DemoPki;
use site::Site;
use smtp::Delivery;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Exit after the tour, instead of listening for more mail
    #[arg(long)]
    once: bool,
}

const RECIPIENTS: [(&str, KeyType); 3] = [
    ("x25519@partner.example", KeyType::X25519),
    ("x448@partner.example", KeyType::X448),
    ("rsa@bank.example", KeyType::Rsa { bits: 2048 }),
];

pub(super) async fn run(args: Args) -> Result {
    let stop = process::stop_on_signal()?;
    let mut pki = DemoPki::new()?;
    let mut ours = Site::open("example.com", true, &pki, &stop).await?;
    let mut theirs = Site::open("supplier.example", false, &pki, &stop).await?;

    let tour = async {
        say!("Postseal is running for example.com, on throw-away data, with a built-in next hop.");
        encrypt(&mut ours, &mut pki).await?;
        admit(&mut ours, &mut theirs, &mut pki).await?;
        exchange(&mut ours, &mut theirs, &mut pki).await?;
        if args.once {
            Ok(())
        } else {
            listen(&mut ours, &mut pki, &stop).await
        }
    };
    let result = tour.await;
    stop.cancel();
    ours.close().await;
    theirs.close().await;
    result
}

async fn encrypt(ours: &mut Site, pki: &mut DemoPki) -> Result {
    say!(
        "\n1. One message goes out over SMTP to three recipients whose certificates were imported."
    );
    for (address, key_type) in RECIPIENTS {
        say!("   {address} has an {} key", key_type);
        ours.import(pki.certify(address, key_type, 365)?).await?;
    }
    let (from, to) = ("office@example.com", RECIPIENTS.map(|(address, _)| address));
    let text = "The price is 4,711 euros.";
    for copy in ours.send(from, &to, "Offer", text).await? {
        show(&copy, pki)?;
    }
    Ok(())
}

async fn admit(ours: &mut Site, theirs: &mut Site, pki: &mut DemoPki) -> Result {
    say!(
        "\n2. Two encrypted messages come in. Only billing@supplier.example is on the allow-list."
    );
    ours.allow("billing@supplier.example").await?;
    let to = ["accounts@example.com"];
    let certificate = pki.certify(to[0], KeyType::P256, 365)?;
    theirs.import(certificate).await?;
    for from in ["billing@supplier.example", "stranger@supplier.example"] {
        for copy in theirs.send(from, &to, "Invoice", "Please pay.").await? {
            match ours.receive(&copy).await? {
                Ok(_) => say!("   from {from}: admitted"),
                Err(reply) => say!("   from {from}: refused\n     {reply}"),
            }
        }
    }
    Ok(())
}

async fn exchange(ours: &mut Site, theirs: &mut Site, pki: &mut DemoPki) -> Result {
    say!(
        "\n3. Two gateways hold their own users' keys and share only a root. Nothing is imported."
    );
    let (buyer, seller) = ("purchasing@example.com", "sales@supplier.example");
    ours.import_keys(pki.identity(buyer)?).await?;
    theirs.import_keys(pki.identity(seller)?).await?;
    relay(ours, theirs, buyer, seller, "Hello, may we have a quote?").await?;
    relay(theirs, ours, seller, buyer, "Gladly: 815 euros apiece.").await?;
    relay(ours, theirs, buyer, seller, "We will take twelve.").await
}

/// Takes a message through one gateway and then the other, as the Internet would.
async fn relay(sender: &mut Site, receiver: &mut Site, from: &str, to: &str, text: &str) -> Result {
    for copy in sender.send(from, &[to], "Quote", text).await? {
        let label = smtp::label(&Message::parse(copy.data.clone())?);
        say!("\n   {from} to {to}\n     on the wire  {label}");
        for delivered in receiver.receive(&copy).await?.map_err(Error::new)? {
            let message = Message::parse(delivered.data)?;
            for name in ["Authentication-Results", "X-Postseal-Encryption"] {
                for field in message.header.all(name) {
                    say!("     delivered    {name}: {}", field.text());
                }
            }
            say!("     text         {}", smtp::first_line(&message));
        }
    }
    Ok(())
}

async fn listen(ours: &mut Site, pki: &mut DemoPki, stop: &CancellationToken) -> Result {
    sample::fill(ours, pki).await?;
    let (console, actor) = (ours.console.parse()?, Actor::command_line());
    let link = sign_in_link(ours.gateway.store(), &console, &actor, Role::Admin).await?;
    say!("\nThe gateway keeps running until Ctrl-C, and shows here what it passes on.");
    say!("  outbound SMTP  {}", ours.outbound);
    say!("  inbound SMTP   {}", ours.inbound);
    let config = ours.config.display();
    say!("  commands       postseal --config {config} ...");
    say!(
        "  console        {link}\n                 (the link works once; the past week's traffic is made up)"
    );
    while let Some(Some(copy)) = stop.run_until_cancelled(ours.hop.next()).await {
        if let Err(error) = show(&copy, pki) {
            note!("     {}", error.message());
        }
    }
    Ok(())
}

/// Prints what reached the next hop, and opens it with each recipient's key.
fn show(copy: &Delivery, pki: &DemoPki) -> Result {
    const BODY_LINES: usize = 2;

    let to = copy.to.join(", ");
    say!("\n   The next hop got a copy for {}:", printable(&to));
    let message = Message::parse(copy.data.clone())?;
    let fields = message.header.fields().iter();
    let head: Vec<u8> = fields.flat_map(|field| field.raw()).copied().collect();
    let head = String::from_utf8_lossy(&head);
    let body = String::from_utf8_lossy(&message.body);
    let more = body.lines().nth(BODY_LINES).map(|_| "...");
    let body_lines = body.lines().take(BODY_LINES).chain(more);
    for line in head.lines().chain([""]).chain(body_lines) {
        let line = format!("     | {}", printable(&line.replace('\t', " ")));
        say!("{}", line.trim_end());
    }
    for recipient in &copy.to {
        if let Some((cipher, opened)) = pki.open(recipient, &message)? {
            let text = smtp::first_line(&opened);
            say!("     {recipient} opens it ({cipher}): {text}");
        }
    }
    Ok(())
}
