//! What files and programs wrap a value in.

use proptest::prelude::*;

use crate::keys::encoding::{base64, base64url};

#[derive(Clone, Debug)]
pub enum Layer {
    Quotes(&'static str, &'static str),
    /// With each quote in it doubled.
    Csv,
    JsonString,
    /// PHP escapes `/`, and .NET and Gson escape `+` and `=`.
    EagerJsonString,
    EscapedLineEnds,
    DoubledBackslashes,
    Continued {
        width: usize,
        indent: usize,
    },
    Wrapped {
        width: usize,
        end: &'static str,
    },
    Base64,
    Base64Url,
}

/// As many as the limit always has room for.
pub fn layers() -> impl Strategy<Value = Vec<Layer>> {
    let quotes = [("\"", "\""), ("'", "'"), ("b'", "'"), ("`", "`;"), ("\u{201c}", "\u{201d}")];
    let layer = prop_oneof![
        prop::sample::select(quotes.to_vec()).prop_map(|(open, close)| Layer::Quotes(open, close)),
        Just(Layer::Csv),
        Just(Layer::JsonString),
        Just(Layer::EagerJsonString),
        Just(Layer::EscapedLineEnds),
        Just(Layer::DoubledBackslashes),
        (20..80_usize, 0..5_usize).prop_map(|(width, indent)| Layer::Continued { width, indent }),
        (20..80_usize, prop::sample::select(vec!["\n", "\r\n", "\n    "]))
            .prop_map(|(width, end)| Layer::Wrapped { width, end }),
        Just(Layer::Base64),
        Just(Layer::Base64Url),
    ];
    prop::collection::vec(layer, 0..=6)
}

pub fn wrap(text: &str, layers: &[Layer]) -> String {
    layers.iter().fold(text.to_owned(), |text, layer| layer.wrap(text.trim_end()))
}

impl Layer {
    fn wrap(&self, text: &str) -> String {
        let json = || serde_json::to_string(text).unwrap();
        // Only a value on one line is broken up: a text that has lines keeps them.
        let broken = |width: usize, end: &str| match text.contains('\n') {
            true => text.replace("\r\n", "\n").replace('\n', end),
            false => {
                let characters: Vec<char> = text.chars().collect();
                characters.chunks(width).map(String::from_iter).collect::<Vec<_>>().join(end)
            }
        };
        // Nothing tells an escape from a continuation if many breaks follow a backslash, or the value's own
        // spaces from indentation if every line starts with one.
        let clearly = |lines: String, end: &str| {
            let [all, after_backslash, before_space] =
                [end.to_owned(), format!("\\{end}"), format!("{end} ")]
                    .map(|it| lines.matches(&it).count());
            if 5 * after_backslash < all && 2 * before_space < all {
                lines
            } else {
                text.to_owned()
            }
        };
        match *self {
            Self::Quotes(open, close) => format!("{open}{text}{close}"),
            // Doubled again and again, quotes would soon pass the limit on layers.
            Self::Csv if text.contains("\"\"") => text.to_owned(),
            Self::Csv => format!("\"{}\"", text.replace('"', "\"\"")),
            Self::JsonString => json(),
            Self::EagerJsonString => {
                json().replace('/', "\\/").replace('+', "\\u002B").replace('=', "\\u003d")
            }
            // In a string of JSON, an escaped line end would be part of the value.
            Self::EscapedLineEnds if text.contains('"') && !text.starts_with("{\n ") => json(),
            Self::EscapedLineEnds => {
                text.replace('\\', "\\\\").replace('\r', "\\r").replace('\n', "\\n")
            }
            Self::DoubledBackslashes => text.replace('\\', "\\\\"),
            Self::Continued { width, indent } => {
                let end = format!("\\\n{}", " ".repeat(indent));
                clearly(broken(width, &end), &end)
            }
            Self::Wrapped { width, end } => clearly(broken(width, end), end),
            Self::Base64 => base64(text),
            Self::Base64Url => base64url(text),
        }
    }
}
