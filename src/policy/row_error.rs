//! Why a row of an imported list is refused.

use super::typed::Typo;
use crate::setting::BadValue;

#[derive(Debug, thiserror::Error)]
pub(super) enum RowError {
    #[error(transparent)]
    Typo(#[from] Typo),
    #[error(transparent)]
    Term(#[from] BadValue),
    #[error("{0}. If the line is a title, start it with #")]
    PerhapsTitle(Box<Self>),
    #[error("this is not CSV; save the file again")]
    NotCsv,
    #[error("a quotation mark is not closed; close or remove it")]
    OpenQuote,
    #[error(
        "there are more cells than titles; put quotes around a cell that has the separator in it"
    )]
    SurplusCells,
    #[error("the address is missing; fill it in or remove the line")]
    NoAddress,
    #[error("\"{0}\" is not an address; write it with an @, like name@partner.example")]
    Obscured(String),
    #[error("the recipient \"{0}\" is not an address; leave it empty for everyone")]
    Recipient(String),
    #[error(
        "\"{0}\" is a second address; put one on each line, or start with a title row in which \
         the column to use is called \"address\""
    )]
    SecondAddress(String),
    #[error(
        "it is not clear what \"{0}\" is for; put one entry on each line, or start with a title \
         row (sender, recipient, proof, note, expires)"
    )]
    UnclearCell(String),
    #[error("\"{0}\" is in an unknown code page; save the file as UTF-8")]
    CodePage(String),
}
