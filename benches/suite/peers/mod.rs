//! Other products that issue tokens and serve their keys, each run beside Keywheel's server.

pub mod keycloak;
pub mod vault;

use crate::support::Daemon;
use crate::wrk::Load;

/// Those that each peer is measured with.
pub const ALGORITHMS: [&str; 2] = ["RS256", "ES256"];

pub struct Peer {
    pub name: &'static str,
    /// In the order of [`ALGORITHMS`].
    pub tokens: [Load; 2],
    pub jwks: Load,
    pub process: Daemon,
}

impl Peer {
    pub fn tokens(&self, algorithm: &str) -> Option<&Load> {
        self.tokens.get(ALGORITHMS.iter().position(|it| *it == algorithm)?)
    }
}

#[track_caller]
fn assert_signed_with(token: &serde_json::Value, algorithm: &str) {
    let header = jsonwebtoken::decode_header(token.as_str().expect("no token came")).unwrap();
    assert_eq!(header.alg, algorithm.parse().unwrap());
}
