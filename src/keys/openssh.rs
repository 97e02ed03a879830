//! OpenSSH's keys, rewritten as JWKs so that they get the checks of any other key.

use ssh_key::EcdsaCurve;
use ssh_key::public::KeyData;
use zeroize::Zeroizing;

use super::curve::Curve;
use super::public::UNCOMPRESSED;
use super::{KeyError, jwk};

/// What a private key starts with, inside its PEM block.
pub const MAGIC: &[u8] = b"openssh-key-v1\0";
/// The length of its type's name makes every public key's base64 start like this.
const KEY_START: &str = " AAAA";

/// A JWKS of the lines of a `.pub` file. `None` if the text is not one.
pub fn public_keys(text: &str) -> Option<Result<Zeroizing<String>, KeyError>> {
    const DAMAGED: KeyError = KeyError::Damaged("OpenSSH key");
    if text.starts_with("---- BEGIN SSH2 PUBLIC KEY") {
        return Some(Err(KeyError::Ssh2PublicKey));
    }
    let lines =
        || text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines().next()?;
    let is_openssh = ["ssh-", "ecdsa-sha2-", "sk-"].iter().any(|kind| first.starts_with(kind));
    (is_openssh && first.contains(KEY_START)).then(|| {
        let read = |line| {
            let key = ssh_key::PublicKey::from_openssh(line).map_err(|_| DAMAGED)?;
            Ok(to_jwk(key.key_data(), &[])?.to_string())
        };
        let keys = lines().map(read).collect::<Result<Vec<_>, KeyError>>()?;
        // After an escaped line end, a key would pass for a comment.
        let is_whole = lines().all(|line| line.matches(KEY_START).count() == 1);
        is_whole.then(|| format!(r#"{{"keys":[{}]}}"#, keys.join(",")).into()).ok_or(DAMAGED)
    })
}

/// `private` has the private numbers, if any, by their names in a JWK.
pub fn to_jwk(public: &KeyData, private: &[(&str, &[u8])]) -> Result<Zeroizing<String>, KeyError> {
    let (kty, curve, numbers) = match public {
        KeyData::Rsa(key) => {
            ("RSA", None, vec![("n", key.n().as_bytes()), ("e", key.e().as_bytes())])
        }
        KeyData::Ed25519(key) => ("OKP", Some(Curve::Ed25519), vec![("x", &key.0[..])]),
        KeyData::Ecdsa(key) => {
            let curve = match key.curve() {
                EcdsaCurve::NistP256 => Curve::P256,
                EcdsaCurve::NistP384 => Curve::P384,
                EcdsaCurve::NistP521 => Curve::P521,
            };
            let point = key.as_sec1_bytes().strip_prefix(&[UNCOMPRESSED]);
            let (x, y) = (point.and_then(|point| point.split_at_checked(curve.width())))
                .ok_or(KeyError::Damaged("OpenSSH key"))?;
            ("EC", Some(curve), vec![("x", x), ("y", y)])
        }
        _ => return Err(KeyError::UnsupportedType),
    };
    Ok(jwk::write(kty, curve, numbers.iter().chain(private).copied()))
}
