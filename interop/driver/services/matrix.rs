//! Each signer against each verifier. All ten keep running while their files change.

use std::sync::Arc;
use std::thread;

use serde_json::json;

use super::fleet::{self, Service};
use super::mount::{Files, Mount};
use crate::site::{NAME, Site};
use crate::support::{Run, eventually};
use crate::verifier::part;

const ROTATIONS: usize = 3;
/// All but the first key's.
const OTHER_ALGORITHMS: [&str; 9] =
    ["ES256", "PS256", "EdDSA", "RS384", "ES384", "PS384", "ES512", "RS512", "PS512"];

#[test]
fn every_verifier_takes_every_signers_tokens_through_rotations_new_algorithms_and_a_revocation() {
    let site = Site::new(&json!({"algorithm": "RS256", "rotation": {"announce": "1s"}}));
    let mut matrix = Matrix::start(&site);
    matrix.sign_and_verify_all();

    for _ in 0..ROTATIONS {
        // The signers' mount changes first, so only the announcement gets the verifiers through.
        site.rotate(&[]);
        matrix.swap_secret(Files::of_signer(&site));
        matrix.sign_and_verify_all();
        matrix.key_set.swap(&Files::of_key_set(&site));
        matrix.sign_and_verify_all();
    }

    for algorithm in OTHER_ALGORITHMS {
        site.sandbox.keys.patch("SigningKey", NAME, json!({"spec": {"algorithm": algorithm}}));
        let secret = Files::of_signer_when(&site, |jwk| jwk["alg"] == algorithm);
        matrix.key_set.swap(&Files::of_key_set(&site));
        // The signers' mount is late, so the replaced key still signs.
        matrix.sign_and_verify_all();
        matrix.swap_secret(secret);
        matrix.sign_and_verify_all();
    }

    // This key's tokens are to be refused, and no other's.
    let kid = matrix.mounted.text("kid").to_owned();
    let revoked: Vec<_> =
        matrix.tokens.extract_if(.., |(_, token)| part(token, 0)["kid"] == kid).collect();
    assert_eq!(revoked.len(), matrix.signers.len());
    site.keywheel(&["revoke", NAME, "--yes", &format!("--only={kid}")]).run().ok();
    matrix.swap_secret(Files::of_signer_when(&site, |jwk| jwk["kid"] != kid));
    matrix.sign_and_verify_all();
    matrix.key_set.swap(&Files::of_key_set(&site));

    for verifier in &mut matrix.verifiers {
        // Only tokens of known keys are sent, so nothing prompts the verifier to read its file.
        let what = format!("{} to drop the revoked key", verifier.language);
        eventually(&what, || verifier.ask(&revoked[0].1).is_err());
        for (signer, token) in &revoked {
            let verdict = verifier.ask(token);
            assert!(verdict.is_err(), "{} took {signer}'s revoked token", verifier.language);
        }
    }
    matrix.sign_and_verify_all();
}

/// A signer that read the key and its kid from two files would now and then pair the wrong ones.
#[test]
fn no_token_is_rejected_while_both_mounts_are_swapped_without_pause() {
    let site = Site::new(&json!({"algorithm": "ES256"}));
    let mut matrix = Matrix::start(&site);
    let before = (Files::of_signer(&site), Files::of_key_set(&site));
    site.rotate(&["--force"]);
    let after = (Files::of_signer(&site), Files::of_key_set(&site));
    let kids = [&before, &after].map(|(secret, _)| secret.text("kid").to_owned());

    let (secret, key_set) = (matrix.secret.clone(), matrix.key_set.clone());
    let test_is_running = Arc::new(());
    let running = Arc::downgrade(&test_is_running);
    let kubelet = thread::spawn(move || {
        for files in [before, after].iter().cycle().take_while(|_| running.strong_count() > 0) {
            secret.swap(&files.0);
            key_set.swap(&files.1);
        }
    });

    for signer in &mut matrix.signers {
        let mut changes = 0;
        eventually(&format!("{} to change keys often", signer.language), || {
            for token in (0..50).map(|_| signer.must("alice")) {
                changes += usize::from(part(&token, 0)["kid"] == kids[changes % 2]);
                for verifier in &mut matrix.verifiers {
                    assert_eq!(verifier.must(&token), "alice");
                }
            }
            changes >= 40
        });
    }
    drop(test_is_running);
    kubelet.join().unwrap();
}

struct Matrix {
    signers: Vec<Service>,
    verifiers: Vec<Service>,
    secret: Arc<Mount>,
    key_set: Arc<Mount>,
    /// What [`Self::secret`] holds.
    mounted: Files,
    /// Those that are valid. Each one's subject is its signer's language.
    tokens: Vec<(&'static str, String)>,
}

impl Matrix {
    fn start(site: &Site) -> Self {
        let mounted = Files::of_signer(site);
        let [secret, key_set] = [&mounted, &Files::of_key_set(site)].map(Mount::new).map(Arc::new);
        Self {
            signers: fleet::signers(&site.url, secret.path("key.jwk")),
            verifiers: fleet::verifiers(&site.url, key_set.path("jwks.json")),
            secret,
            key_set,
            mounted,
            tokens: Vec::new(),
        }
    }

    #[track_caller]
    fn swap_secret(&mut self, files: Files) {
        assert_ne!(files.text("kid"), self.mounted.text("kid"));
        self.secret.swap(&files);
        self.mounted = files;
    }

    /// Each signer must use the mounted key, and each verifier must take every token so far.
    #[track_caller]
    fn sign_and_verify_all(&mut self) {
        let jwk = self.mounted.json("key.jwk");
        let header = json!({"alg": jwk["alg"], "kid": jwk["kid"], "typ": "JWT"});
        for signer in &mut self.signers {
            let token = signer.must(signer.language);
            assert_eq!(part(&token, 0), header, "the header of {}", signer.language);
            self.tokens.push((signer.language, token));
        }
        for verifier in &mut self.verifiers {
            for (signer, token) in &self.tokens {
                assert_eq!(verifier.must(token), *signer);
            }
        }
    }
}
