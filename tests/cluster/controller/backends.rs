//! A backend that cannot be used. The tests with a real Vault are in `interop/driver/vault`.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use super::ON_REQUEST;
use crate::support::{
    LiveTokens, Page, Payments, Sandbox, Upstream, assert_says, eventually, free_port, throughout,
};

/// A controller that knows of two backends. Nothing listens at `down`, and `theirs` is granted to another
/// namespace. There is no backend `unknown`.
struct Scene {
    payments: Payments,
    theirs: Upstream,
    _files: TempDir,
}

const UNUSABLE: [(&str, &str, &str); 3] = [
    ("down", "BackendUnavailable", "backend down: cannot reach Vault"),
    ("theirs", "BackendNotGranted", "no backend \"theirs\" is granted to namespace"),
    ("unknown", "BackendNotGranted", "no backend \"unknown\" is granted to namespace"),
];

impl Scene {
    fn new() -> Self {
        let (sandbox, theirs, files) = (Sandbox::new(), Upstream::start(), TempDir::new().unwrap());
        // This passes the controller's probe, so that only the grant keeps it from asking for a key.
        theirs.put_others(Page::Status(400, r#"{"errors": ["signing key not found"]}"#.into()));
        let (token, file) = (files.path().join("token"), files.path().join("backends.yaml"));
        let backend = |namespace: &str, address: &str| json!({"namespaces": [namespace], "vault": {"address": address, "tokenFile": token}});
        let backends = json!({
            "down": backend(&sandbox.keys.name, &format!("http://127.0.0.1:{}", free_port())),
            "theirs": backend("another", &theirs.url),
        });
        fs::write(&token, "a-token").unwrap();
        fs::write(&file, backends.to_string()).unwrap();
        let payments = Payments::in_sandbox(sandbox, &[&format!("--backends={}", file.display())]);
        Self { payments, theirs, _files: files }
    }

    #[track_caller]
    fn wait_for_message(&self, kind: &str, reason: &str, words: &str) -> String {
        eventually(words, || match self.payments.wait_for_reason(kind, reason) {
            message if message.contains(words) => Ok(message),
            message => Err(message),
        })
    }

    #[track_caller]
    fn assert_theirs_was_only_probed_and_listed(&self) {
        self.theirs.wait_for_visits(usize::from(self.theirs.visits().is_empty()));
        for visit in self.theirs.visits() {
            let expected = ["/keywheel_another_probe", "/keys?list=true"];
            assert!(expected.iter().any(|it| visit.uri.ends_with(it)), "{}", visit.uri);
        }
    }
}

#[test]
fn a_new_key_whose_backend_is_unusable_publishes_nothing() {
    let scene = Scene::new();
    let payments = &scene.payments;

    for (backend, reason, words) in UNUSABLE {
        payments.apply(&format!("{{algorithm: ES256, backend: {backend}}}"));
        scene.wait_for_message("Ready", reason, words);
        throughout(1, "there is no output", || payments.output_versions() == [None, None, None]);
    }
    scene.assert_theirs_was_only_probed_and_listed();

    payments.change_spec(json!({"backend": null}));
    payments.home().wait_ready("SigningKey", "payments");
    assert_eq!(payments.published_kids().len(), 2);
    LiveTokens::new(payments.home(), "payments").start().assert_none_rejected();
}

#[test]
fn an_old_key_goes_on_as_it_was_when_its_new_backend_is_unusable() {
    let scene = Scene::new();
    let payments = &scene.payments;
    payments.apply(ON_REQUEST);
    let traffic = LiveTokens::new(payments.home(), "payments")
        .keys_in(&payments.consumer, &payments.key_set())
        .start();
    payments.wait_untroubled();
    let private_key = || payments.home().text("secret", "payments-signer", "key.pem");
    let before = (payments.jwks(), private_key());

    for (backend, reason, words) in UNUSABLE {
        payments.change_spec(json!({"backend": backend}));
        assert_says(&scene.wait_for_message("Reconciling", reason, words), &["held"]);
        payments.home().wait_ready("SigningKey", "payments");
        throughout(2, "the keys are as they were", || (payments.jwks(), private_key()) == before);
    }
    scene.assert_theirs_was_only_probed_and_listed();

    payments.change_spec(json!({"backend": null}));
    payments.wait_untroubled();
    assert!((payments.jwks(), private_key()) == before);
    assert_eq!(traffic.assert_none_rejected().kids.len(), 1);
}
