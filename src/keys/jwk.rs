//! Reading one JSON Web Key (RFC 7517, RFC 7518 section 6, RFC 8037).

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::curve::Curve;
use super::encoding::{Bytes, any_base64};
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
    n: Member,
    e: Member,
    x: Member,
    y: Member,
    pub d: Member,
    pub p: Member,
    pub q: Member,
    pub dp: Member,
    pub dq: Member,
    pub qi: Member,
}

#[derive(Deserialize)]
struct Set<'a> {
    #[serde(borrow)]
    keys: Option<Vec<&'a RawValue>>,
}

impl Jwk {
    pub fn is_set(json: &str) -> bool {
        serde_json::from_str::<Set>(json).is_ok_and(|set| set.keys.is_some())
    }

    /// Looks also at the keys that cannot be read.
    pub fn any_is_private(json: &str) -> Result<bool, KeyError> {
        let is_private = |key: &&str| {
            let members = serde_json::from_str::<BTreeMap<String, &RawValue>>(key);
            members.is_ok_and(|members| members.get("d").is_some_and(|d| d.get() != "null"))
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

    /// Reads a JWKS, or one JWK as a set of one. A key that cannot be read spoils no other.
    pub fn read_all(
        json: &str,
    ) -> Result<impl ExactSizeIterator<Item = Result<Self, KeyError>>, KeyError> {
        let read = |json| serde_json::from_str(json).map_err(|_| KeyError::Damaged("JWK"));
        Ok(each_key(json)?.into_iter().map(read))
    }

    /// The algorithm that the key names, if any. Fails if the key is not meant for signatures.
    pub fn algorithm(&self) -> Result<Option<Algorithm>, KeyError> {
        let signs = |operation: &String| operation == "sign" || operation == "verify";
        let for_signatures = self.usage.as_deref().is_none_or(|usage| usage == "sig")
            && self.key_ops.as_ref().is_none_or(|operations| operations.iter().any(signs));
        match self.alg.as_deref().map(Algorithm::from_name) {
            Some(None) => Err(KeyError::NotForSignatures),
            named => for_signatures.then_some(named.flatten()).ok_or(KeyError::NotForSignatures),
        }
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

fn each_key(json: &str) -> Result<Vec<&str>, KeyError> {
    if json.bytes().filter(|byte| *byte == b',').count() >= MAX_VALUES {
        return Err(KeyError::TooManyValues);
    }
    let keys = serde_json::from_str::<Set>(json)?.keys;
    Ok(keys.map_or(vec![json], |keys| keys.into_iter().map(RawValue::get).collect()))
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
