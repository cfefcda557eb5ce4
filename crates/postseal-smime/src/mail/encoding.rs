//! Transfer encodings (RFC 2045 section 6). Decoding is as lenient as mail clients are.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{GeneralPurposeConfig, PAD_INDIFFERENT};
use bytes::Bytes;

use super::{Field, lexer, lines};

/// The characters in a line of base64 or quoted-printable.
const LINE: usize = 76;
/// The bytes that one line of base64 holds.
const LINE_BYTES: usize = 57;
/// The lines encoded in one call. SIMD needs more than one, and a block stays in the L1 cache.
const BLOCK_LINES: usize = 64;

const CONFIG: GeneralPurposeConfig = PAD_INDIFFERENT.with_decode_allow_trailing_bits(true);
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static BASE64: LazyLock<base64::engine::Simd> =
    LazyLock::new(|| base64::engine::Simd::standard(CONFIG));
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
static BASE64: LazyLock<base64::engine::GeneralPurpose> =
    LazyLock::new(|| base64::engine::GeneralPurpose::new(&base64::alphabet::STANDARD, CONFIG));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    SevenBit,
    EightBit,
    Binary,
    QuotedPrintable,
    Base64,
    Uuencode,
    Unknown,
}

impl Encoding {
    pub fn of(field: &Field) -> Self {
        let value = lexer::without_comments(field.value()).to_ascii_lowercase();
        let mut words = value.split(|&byte| !byte.is_ascii_alphanumeric() && byte != b'-');
        match words.find(|word| !word.is_empty()).unwrap_or(b"7bit") {
            b"7bit" | b"7-bit" => Self::SevenBit,
            b"8bit" | b"8-bit" => Self::EightBit,
            b"binary" => Self::Binary,
            b"quoted-printable" => Self::QuotedPrintable,
            b"base64" => Self::Base64,
            b"x-uuencode" | b"uuencode" | b"x-uue" | b"uue" => Self::Uuencode,
            _ => Self::Unknown,
        }
    }

    /// Whether decoding changes nothing.
    pub fn is_identity(self) -> bool {
        !matches!(self, Self::QuotedPrintable | Self::Base64 | Self::Uuencode)
    }

    pub fn decode(self, body: &Bytes) -> Bytes {
        match self {
            Self::Base64 => from_base64(body).0.into(),
            Self::QuotedPrintable => from_quoted_printable(body).into(),
            Self::Uuencode => from_uuencode(body).into(),
            _ => body.clone(),
        }
    }

    /// Up to `len` bytes from the start of the decoded body, without decoding the rest.
    pub fn decode_prefix(self, body: &Bytes, len: usize) -> Bytes {
        let mut window = len.saturating_mul(2).saturating_add(2 * LINE);
        loop {
            let mut decoded = self.decode(&body.slice(..window.min(body.len())));
            // The last few bytes may come from a group that the window cut.
            if decoded.len() >= len.saturating_add(3) || window >= body.len() {
                decoded.truncate(len);
                return decoded;
            }
            window = window.saturating_mul(8);
        }
    }
}

/// The size of `len` bytes in lines of base64, each with its CRLF.
pub(crate) fn base64_size(len: usize) -> usize {
    len.div_ceil(3) * 4 + len.div_ceil(LINE_BYTES) * 2
}

/// Fills `out`, which has [`base64_size`] bytes, with the lines for `data`.
pub(crate) fn write_base64(data: &[u8], out: &mut [u8]) {
    let mut block = [0; BLOCK_LINES * LINE];
    let places = out.chunks_mut(BLOCK_LINES * (LINE + 2));
    for (data, out) in data.chunks(BLOCK_LINES * LINE_BYTES).zip(places) {
        // The block has room for a whole chunk, so this cannot fail.
        let len = BASE64.encode_slice(data, &mut block).unwrap_or_default();
        // Copies of a constant size are a few vector moves each.
        let (whole, last) = block[..len].as_chunks::<LINE>();
        let (out, rest) = out.split_at_mut(whole.len() * (LINE + 2));
        for (line, out) in whole.iter().zip(out.as_chunks_mut::<{ LINE + 2 }>().0) {
            out[..LINE].copy_from_slice(line);
            out[LINE..].copy_from_slice(b"\r\n");
        }
        if let Some((out, end)) = rest.split_last_chunk_mut() {
            out.copy_from_slice(last);
            *end = *b"\r\n";
        }
    }
}

/// The pieces, taken as one, in lines of base64.
pub fn to_base64(pieces: &[Bytes]) -> Bytes {
    let mut out = vec![0; base64_size(pieces.iter().map(Bytes::len).sum())];
    let mut at = 0;
    let mut write = |data: &[u8]| {
        let end = at + base64_size(data.len());
        write_base64(data, &mut out[at..end]);
        at = end;
    };
    let mut line = Vec::with_capacity(LINE_BYTES);
    for piece in pieces {
        let (first, rest) = piece.split_at(piece.len().min(LINE_BYTES - line.len()));
        line.extend_from_slice(first);
        if line.len() == LINE_BYTES {
            let (whole, last) = rest.split_at(rest.len() - rest.len() % LINE_BYTES);
            write(&line);
            write(whole);
            line.clear();
            line.extend_from_slice(last);
        }
    }
    write(&line);
    out.into()
}

/// Decodes base64, and says whether it was strictly that: nothing else but white space, and no
/// data after the padding.
pub(crate) fn from_base64(text: &[u8]) -> (Vec<u8>, bool) {
    let mut data = Vec::with_capacity(text.len() / 4 * 3 + 3);
    if decode_lines(text, &mut data).is_some() {
        return (data, true);
    }
    data.clear();
    let (mut bits, mut count, mut padded, mut strict) = (0_u32, 0, false, true);
    for &byte in text {
        let value = match byte {
            b'A'..=b'Z' => byte - b'A',
            b'a'..=b'z' => byte - b'a' + 26,
            b'0'..=b'9' => byte - b'0' + 52,
            b'+' => 62,
            b'/' => 63,
            b'=' => {
                (count, padded) = (0, true);
                continue;
            }
            _ => {
                strict &= byte.is_ascii_whitespace();
                continue;
            }
        };
        strict &= !padded;
        (bits, count) = (bits << 6 | u32::from(value), count + 6);
        if count >= 8 {
            count -= 8;
            data.push((bits >> count) as u8);
        }
    }
    (data, strict && count < 6)
}

/// The quick way, for base64 that is well formed: lines are joined into blocks for SIMD.
fn decode_lines(text: &[u8], data: &mut Vec<u8>) -> Option<()> {
    let mut block = Vec::with_capacity(2 * BLOCK_LINES * LINE);
    for (line, _) in lines::split(text) {
        for piece in line.chunks(BLOCK_LINES * LINE) {
            if block.len() >= BLOCK_LINES * LINE {
                let whole = block.len() / 4 * 4;
                if block[whole - 1] == b'=' {
                    return None;
                }
                BASE64.decode_vec(&block[..whole], data).ok()?;
                block.drain(..whole);
            }
            block.extend_from_slice(piece);
        }
    }
    BASE64.decode_vec(&block, data).ok()
}

/// Encodes text so that no line ends in white space, or starts like `From ` or a boundary.
pub(crate) fn to_quoted_printable(text: &[u8]) -> Vec<u8> {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    let mut out = Vec::with_capacity(text.len() + text.len() / 8);
    let (mut rest, mut column) = (text, 0);
    while let [byte, after @ ..] = rest {
        if let Some(after) = rest.strip_prefix(b"\r\n") {
            out.extend_from_slice(b"\r\n");
            (rest, column) = (after, 0);
            continue;
        }
        // Room is kept for one escape and the soft break.
        if column > LINE - 4 {
            out.extend_from_slice(b"=\r\n");
            column = 0;
        }
        let literal = match byte {
            b' ' | b'\t' => !after.is_empty() && !after.starts_with(b"\r\n"),
            b'F' => column > 0 || !after.starts_with(b"rom "),
            b'-' => column > 0 || !after.starts_with(b"-"),
            _ => byte.is_ascii_graphic() && *byte != b'=',
        };
        if literal {
            out.push(*byte);
            column += 1;
        } else {
            out.extend([
                b'=',
                HEX[usize::from(byte >> 4)],
                HEX[usize::from(byte & 15)],
            ]);
            column += 3;
        }
        rest = after;
    }
    out
}

/// Mail clients keep 8-bit bytes that were not escaped. The `quoted_printable` crate drops them.
fn from_quoted_printable(text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16);
    for (line, ended) in lines::split(text) {
        let end = line.iter().rposition(|byte| !b" \t".contains(byte));
        let line = &line[..end.map_or(0, |last| last + 1)];
        let soft = line.strip_suffix(b"=");
        let mut rest = soft.unwrap_or(line);
        while let [byte, after @ ..] = rest {
            if *byte == b'='
                && let (Some(high), Some(low)) = (digit(after.first()), digit(after.get(1)))
            {
                out.push((high << 4 | low) as u8);
                rest = &after[2..];
            } else {
                out.push(*byte);
                rest = after;
            }
        }
        if ended && soft.is_none() {
            out.extend_from_slice(b"\r\n");
        }
    }
    out
}

fn from_uuencode(text: &[u8]) -> Vec<u8> {
    let sextet = |byte: u8| byte.wrapping_sub(b' ') & 63;
    let mut out = Vec::with_capacity(text.len() / 4 * 3);
    let lines = lines::split(text).map(|(line, _)| line);
    let lines = lines
        .skip_while(|line| !line.starts_with(b"begin "))
        .skip(1);
    for line in lines.take_while(|line| line.trim_ascii() != b"end") {
        let [count, line @ ..] = line else { continue };
        let end = out.len() + usize::from(sextet(*count));
        for group in line.chunks(4) {
            let [a, b, c, d] = [0, 1, 2, 3].map(|at| group.get(at).copied().map_or(0, sextet));
            out.extend([a << 2 | b >> 4, b << 4 | c >> 2, c << 6 | d]);
        }
        out.truncate(end);
    }
    out
}
