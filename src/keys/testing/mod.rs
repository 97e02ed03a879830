//! What the tests of keys and of the verifier share.

mod layers;

use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;
use zeroize::Zeroizing;

use super::jwks::{self, Entry, Parsed};
use super::{Algorithm, Chain, KeyError, KeyKind, PrivateKey, Signer, public_file};
pub use layers::{layers, wrap};

/// One key for each algorithm. The six for RSA share theirs, which is slow to make.
pub fn key(algorithm: Algorithm) -> &'static PrivateKey {
    static KEYS: LazyLock<[PrivateKey; 5]> = LazyLock::new(|| {
        use Algorithm::{ES256, ES384, ES512, EdDSA, RS256};
        [RS256, ES256, ES384, ES512, EdDSA].map(fresh_key)
    });
    KEYS.iter().find(|key| key.public().suits(algorithm)).unwrap()
}

pub fn fresh_key(algorithm: Algorithm) -> PrivateKey {
    PrivateKey::generate(KeyKind::new(algorithm, 2048)).unwrap()
}

impl PrivateKey {
    pub fn to_jwk(&self, kid: &str, algorithm: Algorithm) -> Result<Zeroizing<String>, KeyError> {
        self.to_signer_jwk(kid, algorithm, None)
    }
}

impl Signer {
    pub fn new(key: &PrivateKey, kid: &str, algorithm: Algorithm) -> Result<Self, KeyError> {
        Self::from_jwk(key.to_jwk(kid, algorithm)?.as_bytes())
    }
}

pub fn self_signed(key: &PrivateKey) -> Chain {
    Chain::self_signed(key, "auth/payments", jiff::Timestamp::now()).unwrap()
}

pub fn public_jwk(
    key: &PrivateKey,
    kid: &str,
    algorithm: Algorithm,
    chain: Option<&Chain>,
) -> Value {
    let set = jwks::render(&[Entry { kid, algorithm, key: key.public(), chain }]);
    serde_json::from_str::<Value>(&set).unwrap()["keys"][0].take()
}

pub fn private_jwk(key: &PrivateKey, kid: &str, algorithm: Algorithm) -> Value {
    serde_json::from_str(&key.to_jwk(kid, algorithm).unwrap()).unwrap()
}

/// The usable keys of a verifier's file.
pub fn public_keys(file: &[u8]) -> Result<Vec<Parsed>, KeyError> {
    Ok(public_file::read(file, usize::MAX, None)?.split()?.0)
}

/// The object with some members replaced, and those that are `null` in `changes` removed.
pub fn changed(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}

/// A text file as editors, shells and Windows save it.
pub fn as_people_save(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    vec![
        ("as it is", text.into()),
        ("no final line end", text.trim_end().into()),
        ("blank lines around", format!("\n\n{text}\n\n").into()),
        ("indented", format!("  {}", text.replace('\n', "\n  ")).into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16LE with no mark", utf16(&windows, u16::to_le_bytes)),
        ("byte-order mark", marked.clone().into()),
        ("CRLF", windows.clone().into()),
        ("base64", super::encoding::base64(text).into()),
        ("base64url", super::encoding::base64url(text).into()),
    ]
}

#[track_caller]
pub fn assert_refused<T: Debug>(outcome: Result<T, impl Display>, words: &str) {
    match outcome {
        Ok(value) => panic!("expected {words:?}, but got {value:?}"),
        Err(error) => assert!(error.to_string().contains(words), "expected {words:?} in: {error}"),
    }
}

/// A file of the published test vectors.
pub fn vector(name: &str) -> Vec<u8> {
    let folder = std::env::var("KEYWHEEL_VECTORS").expect("KEYWHEEL_VECTORS names the vectors");
    std::fs::read(Path::new(&folder).join(name)).unwrap()
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7517), failure_persistence: None, ..Config::default() }
}

/// A temporary folder in which to run openssl and keytool.
pub struct Workshop(tempfile::TempDir);

impl Workshop {
    #[track_caller]
    pub fn after(script: &str) -> Self {
        let workshop = Self(tempfile::tempdir().unwrap());
        workshop.run(script);
        workshop
    }

    /// Has a self-signed authority as `ca.crt` and `ca.key`.
    pub fn with_authority(options: &str) -> Self {
        Self::after(&format!("openssl req -x509 -nodes -keyout ca.key -out ca.crt {options}"))
    }

    pub fn authority(&self) -> Result<super::Authority, KeyError> {
        super::Authority::from_pem(
            &self.read("ca.crt"),
            &self.read("ca.key"),
            jiff::Timestamp::now(),
        )
    }

    /// The output of a script that must succeed.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let output = Command::new("sh")
            .args(["-ec", script])
            .current_dir(self.0.path())
            .env("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -Duser.language=en")
            .output()
            .unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|o| String::from_utf8_lossy(o));
        assert!(output.status.success(), "{script}\n{stdout}{stderr}");
        stdout.into_owned()
    }

    /// Runs the last command that a message quotes, on the file `FILE`. `more` answers what it would ask for.
    #[track_caller]
    pub fn follow(&self, message: impl Display, more: &str) -> String {
        let message = message.to_string();
        self.run(&format!("{} {more}", message.rsplit('`').nth(1).expect(&message)))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }
}
