//! Reading one JSON Web Key (RFC 7517, RFC 7518 section 6, RFC 8037).

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::curve::Curve;
use super::encoding::{Bytes, any_base64, base64url};
use super::jwks::Skipped;
use super::public::UNCOMPRESSED;
use super::{Algorithm, KeyError, PublicKey};

/// Each member and item takes memory when it is read, however short it is. A megabyte of real keys has fewer.
pub const MAX_VALUES: usize = 1 << 16;

/// A number in base64url.
type Member = Option<Zeroizing<String>>;

/// A JWK as written, public or private.
#[derive(Deserialize)]
pub struct Jwk {
    kty: Option<String>,
    pub kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    usage: Option<String>,
    key_ops: Option<Vec<String>>,
    pub x5c: Option<Vec<String>>,
    crv: Option<String>,
    /// kubectl reads YAML's `n` and `y` as booleans, and stores these names.
    #[serde(alias = "false")]
    n: Member,
    e: Member,
    x: Member,
    #[serde(alias = "true")]
    y: Member,
    pub d: Member,
    pub p: Member,
    pub q: Member,
    pub dp: Member,
    pub dq: Member,
    pub qi: Member,
    oth: Option<Vec<IgnoredAny>>,
}

#[derive(Deserialize)]
struct Set<'a> {
    #[serde(borrow)]
    keys: Option<Vec<&'a RawValue>>,
}

impl Jwk {
    pub fn is_set(json: &str) -> bool {
        json.starts_with('[')
            || serde_json::from_str::<Set>(json).is_ok_and(|set| set.keys.is_some())
    }

    /// Looks also at the keys that cannot be read.
    pub fn any_is_private(json: &str) -> Result<bool, KeyError> {
        let is_private = |key: &&str| {
            members(key).get("d").is_some_and(|d| !matches!(d.get(), "null" | r#""""#))
        };
        Ok(each_key(json)?.iter().any(is_private))
    }

    /// The `issuer` of each key. That member is Entra's own, so anything but a string counts as none.
    pub fn issuers(json: &str) -> Result<Vec<Option<String>>, KeyError> {
        #[derive(Deserialize)]
        struct Bound {
            issuer: String,
        }
        let issuer = |key| serde_json::from_str(key).ok().map(|Bound { issuer }| issuer);
        Ok(each_key(json)?.into_iter().map(issuer).collect())
    }

    /// Reads a JWKS, a list of JWKs, or one JWK as a set of one. A key that cannot be read spoils no other.
    pub fn read_all(
        json: &str,
    ) -> Result<impl ExactSizeIterator<Item = Result<Self, Skipped>>, KeyError> {
        Ok(each_key(json)?.into_iter().map(Self::read))
    }

    fn read(json: &str) -> Result<Self, Skipped> {
        // Serde would also fill a struct from an array.
        json.starts_with('{').then(|| serde_json::from_str(json).ok()).flatten().ok_or_else(|| {
            let members = members(json);
            match serde_json::from_str(members.get("kid").map_or("null", |kid| kid.get())) {
                Ok(kid) => Skipped { kid, why: KeyError::Damaged("JWK") },
                // YAML makes a number of `kid: 2024`. It makes 7 of `007` too, so the text cannot be had back.
                Err(_) => KeyError::UnquotedKid.into(),
            }
        })
    }

    /// The algorithm that the key names, if any. Fails if the key is not meant for signatures.
    ///
    /// Libraries in Go and .NET write the members that are not set as empty ones.
    pub fn algorithm(&self) -> Result<Option<Algorithm>, KeyError> {
        // SPIFFE's bundles have a `use` of their own.
        if !matches!(self.usage.as_deref(), None | Some("" | "sig" | "jwt-svid")) {
            return Err(KeyError::NotForSignatures("use"));
        }
        let operations = self.key_ops.as_deref().unwrap_or_default();
        if !operations.is_empty() && !operations.iter().any(|it| it == "sign" || it == "verify") {
            return Err(KeyError::NotForSignatures("key_ops"));
        }
        let name = self.alg.as_deref().filter(|name| !name.is_empty());
        name.map(|name| Algorithm::from_name(name).ok_or(KeyError::UnsupportedAlgorithm))
            .transpose()
    }

    pub fn names_ed25519(&self) -> bool {
        self.alg.as_deref() == Some(Algorithm::ED25519)
    }

    pub fn has_more_primes(&self) -> bool {
        self.oth.as_ref().is_some_and(|primes| !primes.is_empty())
    }

    pub fn public_key(&self) -> Result<PublicKey, KeyError> {
        match self.kty.as_deref() {
            Some("RSA") => {
                let (n, e) = self.rsa_numbers()?;
                PublicKey::from_rsa(&n, &e)
            }
            Some("EC" | "OKP") => {
                let (curve, point) = self.point()?;
                PublicKey::from_point(curve, &point)
            }
            Some("oct") => Err(KeyError::Symmetric),
            Some(_) => Err(KeyError::JwkType),
            None => Err(KeyError::Missing("JWK: there is neither `kty` nor `keys`")),
        }
    }

    pub fn rsa_numbers(&self) -> Result<(Bytes, Bytes), KeyError> {
        Ok((number("n", &self.n)?, number("e", &self.e)?))
    }

    pub fn point(&self) -> Result<(Curve, Vec<u8>), KeyError> {
        let named = |curve: &Curve| Some(curve.name()) == self.crv.as_deref();
        let curve = Curve::ALL.into_iter().find(named).ok_or(KeyError::UnsupportedType)?;
        let x = full_width("x", &self.x, curve)?;
        let point = match curve {
            Curve::Ed25519 => x.to_vec(),
            _ => [&[UNCOMPRESSED][..], &x, &full_width("y", &self.y, curve)?].concat(),
        };
        Ok((curve, point))
    }
}

pub fn check_values(json: &str) -> Result<(), KeyError> {
    let commas = json.bytes().filter(|byte| *byte == b',').count();
    if commas < MAX_VALUES { Ok(()) } else { Err(KeyError::TooManyValues) }
}

fn each_key(json: &str) -> Result<Vec<&str>, KeyError> {
    check_values(json)?;
    let keys = match json.starts_with('[') {
        true => Some(serde_json::from_str(json)?),
        false => serde_json::from_str::<Set>(json)?.keys,
    };
    Ok(keys.map_or(vec![json], |keys| keys.into_iter().map(RawValue::get).collect()))
}

/// None, unless it is an object.
fn members(json: &str) -> BTreeMap<String, &RawValue> {
    serde_json::from_str(json).unwrap_or_default()
}

/// The JWK of a key whose numbers come from another format.
pub fn write<'a>(
    kty: &str,
    curve: Option<Curve>,
    numbers: impl Iterator<Item = (&'a str, &'a [u8])>,
) -> Zeroizing<String> {
    let labels = [("kty", kty)].into_iter().chain(curve.map(|curve| ("crv", curve.name())));
    let members = labels.map(|(name, text)| (name, text.to_owned()));
    let members = members.chain(numbers.map(|(name, number)| (name, base64url(number))));
    let members: BTreeMap<_, _> =
        members.map(|(name, text)| (name, Zeroizing::new(text))).collect();
    serde_json::to_string(&members).unwrap_or_default().into()
}

/// A number without leading zeros. Java's `BigInteger` adds one as a sign.
pub fn number(name: &'static str, member: &Member) -> Result<Bytes, KeyError> {
    let bytes = member.as_ref().and_then(|text| any_base64(text));
    let bytes = bytes.ok_or(KeyError::JwkMember(name))?;
    Ok(Bytes::new(bytes.iter().copied().skip_while(|&byte| byte == 0).collect()))
}

/// A number as wide as its curve needs. Many libraries drop leading zeros, against the RFC.
pub fn full_width(name: &'static str, member: &Member, curve: Curve) -> Result<Bytes, KeyError> {
    let number = number(name, member)?;
    let missing = curve.width().checked_sub(number.len()).ok_or(KeyError::Damaged("JWK"))?;
    Ok(Bytes::new([&vec![0; missing], &number[..]].concat()))
}
