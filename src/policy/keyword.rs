//! Values that are one of a few words, such as `"required"`.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::{Deserialize, Deserializer, de};

/// Deserializes an enum whose variants are in lower case from a word in any case.
pub(super) fn any_case<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    struct Keyword<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Keyword<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("one word in quotes")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            T::deserialize(StringDeserializer::new(text.trim().to_ascii_lowercase()))
        }

        // TOML's other spelling of a variant, `{ required = {} }`, may be in a stored policy.
        fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
            let value = toml::Value::deserialize(MapAccessDeserializer::new(map))?;
            T::deserialize(value).map_err(de::Error::custom)
        }
    }

    deserializer.deserialize_any(Keyword(PhantomData))
}
