//! Enums that are stored as words.

/// Gives an enum `ALL`, `as_str`, `Display` and `FromStr`.
macro_rules! words {
    ($type:ty, $what:literal: $($variant:ident = $word:literal),+ $(,)?) => {
        impl $type {
            pub const ALL: [Self; [$($word),+].len()] = [$(Self::$variant),+];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::setting::BadValue;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let found = Self::ALL.into_iter().find(|it| it.as_str().eq_ignore_ascii_case(text));
                found.ok_or_else(|| {
                    let remedy = format!("write one of {}", [$($word),+].join(", "));
                    Self::Err::new(text, concat!("a known ", $what), remedy)
                })
            }
        }
    };
}
