//! What can be wrong with a key or a certificate.

use super::Algorithm;
use super::document::Container;
use super::encoding::MAX_FILE_BYTES;
use super::jwk::MAX_VALUES;
use super::public::RSA_BITS;
use super::wrapping::MAX_LAYERS;

/// Why a key or certificate cannot be used. The caller says where it came from.
///
/// No variant carries key bytes, nor another library's message that might quote them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("it is empty")]
    Empty,
    #[error("it is larger than {MAX_FILE_BYTES} bytes, the limit for a key file")]
    TooLarge,
    #[error(
        "it is wrapped in over {MAX_LAYERS} layers of quotes, escapes or base64; take some off"
    )]
    TooManyLayers,
    #[error("its JSON has over {MAX_VALUES} values, the limit for a key file; keep only the keys")]
    TooManyValues,
    #[error("it lists over {0} keys; keep only those that are in use")]
    TooManyKeys(usize),
    #[error("it is larger than any key set that Keywheel writes")]
    OversizedSet,
    #[error("it is neither UTF-8 nor UTF-16 text; save it again as UTF-8")]
    NotText,
    #[error("it is not valid JSON (line {line}, column {column})")]
    Json { line: usize, column: usize },
    #[error("its {0} is damaged or cut short; copy it again from the original")]
    Damaged(&'static str),
    #[error("it holds no {0}")]
    Missing(&'static str),
    #[error("it has other text around its JSON, such as a comment; keep only the JSON")]
    TextAroundJson,
    #[error(
        "it is a discovery document, which holds no keys; use the URL that it has as `jwks_uri`"
    )]
    Discovery,
    #[error("it is {}; write its certificates out with `{}`", .0.name(), .0.command())]
    Container(Container),
    #[error("it is JSON with PEM in its fields; save the key as a file of its own")]
    PemInJson,
    #[error(
        "it is a public key as `ssh-keygen -e` writes it; convert it with `ssh-keygen -i -f FILE > key.pub`"
    )]
    Ssh2PublicKey,
    #[error("it is the CA of another certificate in this set, so it is not used to verify tokens")]
    Issuer,
    #[error("its XML holds several keys; keep only one")]
    SeveralInXml,
    #[error("the JWK's `kid` is not a string; put it in quotes")]
    UnquotedKid,
    #[error("the JWK's `kty` is not exactly RSA, EC or OKP, the types that are supported")]
    JwkType,
    #[error("the JWK's member `{0}` is missing or not base64url")]
    JwkMember(&'static str),
    #[error("the key is of an unsupported type; use RSA, EC on P-256, P-384 or P-521, or Ed25519")]
    UnsupportedType,
    #[error("the JWK's `{0}` says that it is not for signatures")]
    NotForSignatures(&'static str),
    #[error("the JWK's `alg` is not one of the RS, PS, ES and EdDSA signatures that are supported")]
    UnsupportedAlgorithm,
    #[error("the JWK's `issuer` says that it signs for another issuer")]
    OtherIssuer,
    #[error("it is a symmetric key, with which every verifier could sign; use a key pair")]
    Symmetric,
    #[error("it holds a private key; give only the public half")]
    Private,
    #[error("it holds a public key and the certificate of another; keep only one kind")]
    Mixed,
    #[error("the RSA key has {0} bits, which is too weak; use {min} or more", min = RSA_BITS.start())]
    Weak(u32),
    #[error("the RSA key has {0} bits; at most {max} are supported", max = RSA_BITS.end())]
    Oversized(u32),
    #[error("the key is {key}, which does not work with {algorithm}")]
    Unsuited { key: &'static str, algorithm: Algorithm },
    #[error(
        "the RSA key has more than two primes, and cannot sign here; have verifiers trust its public half \
         beside a new SigningKey until its tokens have expired"
    )]
    MultiPrime,
    #[error("the private key is encrypted; take its password off with `{0}`")]
    Encrypted(&'static str),
    #[error(
        "its encryption is not supported; export it again with AES, as current openssl and keytool do"
    )]
    UnsupportedEncryption,
    #[error("its password protection takes more than {0}; export it again with less")]
    TooCostly(String),
    #[error("the password is wrong")]
    WrongPassword,
    #[error("the password is longer than {0} bytes; check that the right file is named")]
    LongPassword(usize),
    #[error("the certificate may not sign others: it needs CA:TRUE and the key usage keyCertSign")]
    NotAuthority,
    #[error(
        "the CA's key is marked as for RSA-PSS only, which is not supported; use a CA with a plain RSA, EC or \
         Ed25519 key"
    )]
    PssAuthority,
    #[error("the CA certificate is valid only from {from} to {until}; renew it")]
    AuthorityExpired { from: String, until: String },
    #[error("its certificates take over {0} bytes; keep only the CA's own and those above it")]
    LongChain(usize),
    #[error("the private key does not belong to the first certificate")]
    KeyMismatch,
    #[error("the cryptography library could not {0}")]
    Failed(&'static str),
}

#[cfg(feature = "operator")]
impl KeyError {
    /// For one key of a set: whether it is sound, but for signatures that are not supported or not wanted.
    pub fn is_of_another_kind(&self) -> bool {
        matches!(
            self,
            Self::NotForSignatures(_)
                | Self::UnsupportedAlgorithm
                | Self::JwkType
                | Self::UnsupportedType
                | Self::Symmetric
                | Self::OtherIssuer
                | Self::Issuer
        )
    }
}

impl From<serde_json::Error> for KeyError {
    fn from(error: serde_json::Error) -> Self {
        Self::Json { line: error.line(), column: error.column() }
    }
}
