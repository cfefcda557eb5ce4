//! What someone who holds no key can make of an envelope that they saw on its way.

use base64::prelude::*;

pub type Block = [u8; 16];

const ENVELOPED_DATA: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03";
const AES_256_CBC: &[u8] = b"\x06\x09\x60\x86\x48\x01\x65\x03\x04\x01\x2a";

/// An AES-256 envelope in DER, in a mail.
pub struct Captured {
    header: String,
    recipients: Vec<u8>,
    content_type: Vec<u8>,
    /// The IV or nonce, then the ciphertext, filled up with zeros.
    pub blocks: Vec<Block>,
}

impl Captured {
    pub fn new(message: &[u8]) -> Self {
        let text = str::from_utf8(message).unwrap();
        let (header, body) = text.split_once("\r\n\r\n").unwrap();
        let der = BASE64_STANDARD.decode(body.replace("\r\n", "")).unwrap();
        let envelope = children(children(children(&der)[1])[0]);
        let [content_type, algorithm, ciphertext] = children(envelope[2])[..] else {
            panic!("no EncryptedContentInfo");
        };
        let iv = match children(algorithm)[1] {
            parameters @ [0x30, ..] => children(parameters)[0],
            iv => iv,
        };
        let filled = |bytes: &[u8]| std::array::from_fn(|at| *bytes.get(at).unwrap_or(&0));
        let blocks = [split(iv).0].into_iter();
        Self {
            header: header.into(),
            recipients: envelope[1].into(),
            content_type: content_type.into(),
            blocks: (blocks.chain(split(ciphertext).0.chunks(16)).map(filled)).collect(),
        }
    }

    /// A mail with the same recipient entries around this IV and ciphertext.
    pub fn as_cbc(&self, blocks: &[Block]) -> Vec<u8> {
        let algorithm = element(0x30, &[AES_256_CBC, &element(0x04, &[&blocks[0]])]);
        let ciphertext = element(0x80, &[blocks[1..].as_flattened()]);
        let content = element(0x30, &[&self.content_type, &algorithm, &ciphertext]);
        let envelope = element(0x30, &[b"\x02\x01\x02", &self.recipients, &content]);
        let der = element(0x30, &[ENVELOPED_DATA, &element(0xa0, &[&envelope])]);
        let lines = der.chunks(57).map(|line| BASE64_STANDARD.encode(line));
        let body = lines.collect::<Vec<_>>().join("\r\n");
        format!("{}\r\n\r\n{body}\r\n", self.header).into_bytes()
    }
}

pub fn xor(left: Block, right: Block) -> Block {
    std::array::from_fn(|at| left[at] ^ right[at])
}

/// The content of the first element, and what follows it.
fn split(der: &[u8]) -> (&[u8], &[u8]) {
    let (length, rest) = match der[1] {
        short @ ..0x80 => (short.into(), &der[2..]),
        long => {
            let (digits, rest) = der[2..].split_at((long & 0x7f).into());
            let add = |sum, digit: &u8| sum << 8 | usize::from(*digit);
            (digits.iter().fold(0, add), rest)
        }
    };
    rest.split_at(length)
}

fn children(der: &[u8]) -> Vec<&[u8]> {
    let (mut content, mut children) = (split(der).0, Vec::new());
    while !content.is_empty() {
        let child;
        (child, content) = content.split_at(content.len() - split(content).1.len());
        children.push(child);
    }
    children
}

fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match u16::try_from(content.len()).unwrap().to_be_bytes() {
        [0, short @ ..0x80] => vec![short],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [vec![tag], length, content].concat()
}
