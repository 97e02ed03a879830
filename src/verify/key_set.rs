//! The keys of one reading of a source, parsed once, and the choice among them.

use aws_lc_rs::signature::ParsedPublicKey;

use super::error::{quoted, quoted_list};
use super::source::KeyFile;
use super::token::Token;
use super::token_error::Fault;
use super::x5c::Roots;
use super::{Algorithm, Error};
use crate::keys::KeyError;
use crate::keys::jwks::Parsed;
use crate::keys::public_file::{self, Form};

/// A token that names no key is tried against them all, so their number bounds its cost.
const MAX_KEYS: usize = 256;

/// Which keys may verify, and with what.
#[derive(Clone, Debug, Default)]
pub struct KeyRules {
    /// Empty: each key's own.
    pub algorithms: Vec<Algorithm>,
    pub allow_rsa_1024: bool,
    pub allow_keys_without_kid: bool,
}

pub struct KeySet {
    keys: Vec<Key>,
    /// The kid of each key that is left out, and why: first those that the rules leave out.
    unusable: Vec<(Option<String>, Error)>,
    /// As its server states it, in seconds.
    #[cfg_attr(not(feature = "operator"), allow(dead_code))]
    pub max_token_lifetime: Option<u64>,
}

struct Key {
    kid: Option<String>,
    /// One for each algorithm that the key may verify.
    checkers: Vec<(Algorithm, ParsedPublicKey)>,
}

impl KeySet {
    pub fn read(file: &KeyFile, rules: &KeyRules, roots: Option<&Roots>) -> Result<Self, Error> {
        let listing = public_file::read(&file.bytes, usize::MAX, None).map_err(Error::new)?;
        let needs_kids = listing.form != Form::Certificates && !rules.allow_keys_without_kid;
        let (found, skipped) = listing.split().map_err(Error::new)?;
        let count = found.len();
        if count > MAX_KEYS {
            return Err(Error::new(format!("it has {count} keys; the limit is {MAX_KEYS}")));
        }
        if needs_kids && count > 1 && found.iter().any(|key| key.kid.is_none()) {
            return Err(Error::new(format!(
                "it holds {count} keys, and not each has a kid; give each one a kid in a JWKS, or call \
                 Builder::allow_keys_without_kid"
            )));
        }
        let (mut keys, mut unusable) = (Vec::new(), Vec::new());
        for key in found {
            let trusted = roots.map_or(Ok(()), |roots| roots.vouch_for(&key));
            match trusted.and_then(|()| rules.checkers(&key)) {
                Ok(checkers) => {
                    keys.push(Key { kid: key.kid.filter(|kid| !kid.is_empty()), checkers })
                }
                Err(reason) => unusable.push((key.kid, reason)),
            }
        }
        let named = skipped.into_iter().filter(|key| key.kid.is_some()).take(MAX_KEYS);
        unusable.extend(named.map(|key| (key.kid, Error::new(key.why))));
        Ok(Self { keys, unusable, max_token_lifetime: file.max_token_lifetime })
    }

    /// Fails if the rules leave out every key, with their reason for the first.
    pub fn check_usable(&self) -> Result<(), Error> {
        match (&self.keys[..], &self.unusable[..]) {
            ([], [(_, reason), ..]) => Err(reason.clone()),
            _ => Ok(()),
        }
    }

    /// Whether the token's kid is that of a key here. If not, a newer set might judge otherwise.
    pub fn knows(&self, token: &Token) -> bool {
        token.kid.is_some() && self.keys.iter().any(|key| key.kid == token.kid)
    }

    pub fn check_signature(&self, token: &Token) -> Result<(), Fault> {
        // A key from PEM has no kid, and so may be the one that any token names.
        let wanted = token.kid.as_ref().filter(|_| self.knows(token));
        let candidates =
            self.keys.iter().filter(|key| token.kid.is_none() || key.kid.as_ref() == wanted);
        let checkers = candidates.flat_map(|key| &key.checkers);
        let mut suited = checkers.clone().filter(|(own, _)| *own == token.algorithm).peekable();
        if suited.peek().is_none() {
            return Err(self.explain(token, checkers.map(|(algorithm, _)| *algorithm).collect()));
        }
        let good = suited.any(|(_, key)| key.verify_sig(token.signed, &token.signature).is_ok());
        good.then_some(()).ok_or_else(|| self.left_out(token).unwrap_or(Fault::Signature))
    }

    pub fn kids(&self) -> String {
        quoted_list(self.keys.iter().filter_map(|key| key.kid.as_ref()))
    }

    /// Why no key suits the token, given the algorithms of the keys that it could have meant.
    fn explain(&self, token: &Token, offered: Vec<Algorithm>) -> Fault {
        if let Err(reason) = self.check_usable() {
            return Fault::NoUsableKey(reason);
        }
        self.left_out(token).unwrap_or_else(|| match &token.kid {
            Some(kid) if offered.is_empty() => {
                Fault::UnknownKey { kid: quoted(kid), known: self.kids() }
            }
            _ => {
                let allowed = Algorithm::ALL.into_iter().filter(|known| offered.contains(known));
                Fault::WrongAlgorithm { algorithm: token.algorithm, allowed: names(allowed) }
            }
        })
    }

    /// Why the key that the token names is not used, if the set has it.
    fn left_out(&self, token: &Token) -> Option<Fault> {
        let kid = token.kid.as_ref().filter(|_| !self.knows(token))?;
        let (_, reason) = self.unusable.iter().find(|(unusable, _)| *unusable == token.kid)?;
        Some(Fault::UnusableKey { kid: quoted(kid), reason: reason.clone() })
    }
}

impl KeyRules {
    fn checkers(&self, found: &Parsed) -> Result<Vec<(Algorithm, ParsedPublicKey)>, Error> {
        match found.key.check_strength() {
            Err(KeyError::Weak(1024..)) if self.allow_rsa_1024 => {}
            Err(weak @ KeyError::Weak(1024..)) => {
                return Err(Error::new(format!("{weak}, or allow RSA-1024 explicitly")));
            }
            strength => strength.map_err(Error::new)?,
        }
        // An RSA key that names no algorithm gets the first that suits it: RS256.
        let own = found.algorithm.or(Algorithm::ALL.into_iter().find(|a| found.key.suits(*a)));
        let allowed = if self.algorithms.is_empty() { own.as_slice() } else { &self.algorithms };
        let checkers: Vec<_> = (allowed.iter().copied())
            .filter(|algorithm| found.algorithm.is_none_or(|named| named == *algorithm))
            .filter_map(|algorithm| Some((algorithm, found.key.prepare(algorithm)?)))
            .collect();
        if checkers.is_empty() {
            let key = found.algorithm.map_or(found.key.type_name(), Algorithm::name);
            let allowed = names(allowed.iter().copied());
            return Err(Error::new(format!(
                "this {key} key cannot verify what is allowed: {allowed}"
            )));
        }
        Ok(checkers)
    }
}

fn names(algorithms: impl Iterator<Item = Algorithm>) -> String {
    algorithms.map(Algorithm::name).collect::<Vec<_>>().join(", ")
}
