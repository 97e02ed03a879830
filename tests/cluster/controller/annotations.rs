//! Other tools' annotations on the Secrets that hold private keys.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::STILL;
use crate::support::{Payments, Run, file};

fn ordinary_annotations() -> Value {
    json!({
        "reloader.stakater.com/match": "true",
        "argocd.argoproj.io/tracking-id":
            "payments-production-eu-west-1-signing-keys-and-issuers:/Secret:auth/payments-signer",
        "reflector.v1.k8s.emberstack.com/reflection-allowed-namespaces": "team-shop-.*,".repeat(99),
    })
}

#[test]
fn no_annotation_keeps_a_copy_of_a_private_key_that_has_stopped_signing() {
    let payments = Payments::with(STILL);
    let (home, secrets) = (payments.home(), ["payments-signer", "payments-keyring"]);
    let jwk = file(&home.get("secret", "payments-signer").unwrap(), "key.jwk").unwrap();
    let jwk: Value = serde_json::from_slice(&jwk).unwrap();
    for name in secrets {
        let applied = home.back_up("secret", name).to_string();
        let mut annotations = ordinary_annotations();
        annotations["example.com/plain"] = json!(applied);
        annotations["example.com/base64"] = json!(BASE64_STANDARD.encode(&applied));
        annotations["example.com/gzip"] =
            json!(Command::new("sh").args(["-c", "gzip | base64"]).feed(&applied).ok());
        annotations["example.com/scalar"] = jwk["d"].clone();
        home.patch("secret", name, json!({"metadata": {"annotations": annotations}}));
    }

    payments.force_rotation();

    for name in secrets {
        let mut kept = home.get("secret", name).unwrap()["metadata"]["annotations"].take();
        kept.as_object_mut().unwrap().retain(|name, _| !name.starts_with("keywheel.dev/"));
        assert_eq!(kept, ordinary_annotations(), "{name}");
    }
}
