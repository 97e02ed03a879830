//! The library through its public interface, with real files and a real server on loopback.

mod claims;
mod client;
mod differential;
mod guard;
mod key_files;
mod microprofile;
mod refresh;
mod server;
mod signatures;
mod signer;
mod vectors;

use std::time::Duration;

use serde_json::{Value, json};

use super::{Algorithm, Builder, KeySource, Verifier};
use crate::keys::testing::{Workshop, changed, fresh_key, public_jwk};
use crate::keys::{PrivateKey, Signer};

/// An ES256 key with a kid.
struct Key(PrivateKey, &'static str);

impl Key {
    fn named(kid: &'static str) -> Self {
        Self(fresh_key(Algorithm::ES256), kid)
    }

    fn jwk(&self) -> Value {
        public_jwk(&self.0, self.1, Algorithm::ES256, None)
    }

    fn builder(&self) -> Builder {
        trusting(set(&[self]))
    }

    fn token(&self) -> String {
        self.token_with(json!({}))
    }

    fn token_with(&self, changes: Value) -> String {
        sign(&self.0, self.1, Algorithm::ES256, &changed(claims(), changes))
    }
}

fn set(keys: &[&Key]) -> String {
    json!({"keys": keys.iter().map(|key| key.jwk()).collect::<Value>()}).to_string()
}

fn trusting(keys: impl Into<Vec<u8>>) -> Builder {
    Verifier::builder(KeySource::text(keys))
}

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

fn claims() -> Value {
    json!({"sub": "alice", "iat": now(), "exp": now() + 3600})
}

fn sign(key: &PrivateKey, kid: &str, algorithm: Algorithm, claims: &Value) -> String {
    let signer = Signer::new(key, kid, algorithm).unwrap();
    signer.sign_jwt("JWT", claims.to_string().as_bytes()).unwrap()
}

/// Updates a file in the way that the kubelet does.
fn mount(folder: &Workshop, version: &str, name: &str, content: &str) {
    folder.write("incoming", content);
    folder.run(&format!(
        "old=$(readlink ..data || true)
         mkdir {version}; mv incoming {version}/{name}
         ln -s {version} ..data_tmp; mv -T ..data_tmp ..data; rm -rf $old
         [ -L {name} ] || ln -s ..data/{name} {name}"
    ));
}

/// Moves Tokio's clock on. It runs in between, or a request in flight would time out at once.
async fn skip(seconds: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}

async fn eventually(check: impl AsyncFn() -> bool) {
    let wait = async {
        while !check().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap();
}
