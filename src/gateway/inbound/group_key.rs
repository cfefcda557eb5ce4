//! The ways in which recipients' copies of inbound mail can differ.

/// Which copy a recipient gets. Those with equal keys share one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct GroupKey {
    pub form: Form,
    pub restriction: Option<Restriction>,
    /// For `Decryptor::decryption`, if a key was tried.
    pub decryption_index: Option<usize>,
    /// Otherwise unlisted recipients would share a copy with listed ones only if the CBC decrypts,
    /// and the number of copies would be a padding oracle.
    pub is_unlisted_cbc: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// It was never encrypted.
    Plain,
    /// As it came.
    Encrypted,
    Decrypted,
    /// A notice, with the mail attached.
    Notice,
    /// A bounce of our own mail, less the ciphertext that it returns.
    BounceWithoutBody,
}

/// What is done to a copy that the allow-list does not let in, but that is passed on all the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Restriction {
    Tagged,
    Held,
}

impl From<Form> for GroupKey {
    fn from(form: Form) -> Self {
        Self {
            form,
            restriction: None,
            decryption_index: None,
            is_unlisted_cbc: false,
        }
    }
}
