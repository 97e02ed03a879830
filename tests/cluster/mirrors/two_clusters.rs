//! The walk-through of docs/clusters.md on two real API servers, and then bad days for the link between them.

use std::fs;

use serde_json::json;

use crate::support::{
    LiveTokens, Namespace, Run, Site, assert_says, code_blocks, condition, eventually, kids,
    repository, throughout,
};

const SET: &str = "auth.payments.jwks";

/// Runs the commands under one heading, and returns what they print.
#[track_caller]
fn follow(heading: &str, [us, eu]: &[Site; 2]) -> String {
    let page = fs::read_to_string(repository().join("docs/clusters.md")).unwrap();
    let mut script = code_blocks(&page).into_iter().find(|it| it.heading == heading).unwrap().text;
    for (name, site) in [("us", us), ("eu", eu)] {
        let kubeconfig = format!("--kubeconfig {}", site.sandbox.cluster.kubeconfig().display());
        script = script.replace(&format!("--context {name}"), &kubeconfig);
        script = script.replace(&format!("https://keys.{name}.example.com"), &site.link.url);
    }
    us.sandbox.cluster.shell(&script).run().ok()
}

#[test]
fn tokens_of_one_cluster_verify_in_the_other_while_the_link_is_cut_and_healed() {
    let mut sites = Site::pair();
    let wallet = Namespace::named(&sites[1].sandbox.cluster, "wallet");
    for step in ["1. Make the key", "2. Mirror it", "3. Make the key wait for the mirror"] {
        follow(step, &sites);
    }
    let [us, eu] = &mut sites;
    let far_kids = || kids(&wallet.text("configmap", SET, "jwks.json").unwrap());
    let signing_kid = || us.auth.text("secret", "payments-signer", "kid").unwrap();

    // The mirror is slower than the announcement, so only the confirmation keeps tokens valid.
    let rotation = json!({"every": "3s", "announce": "2s", "maxTokenLifetime": "2s", "clockSkew": "0s", "mountDelay": "1s"});
    us.auth.patch("SigningKey", "payments", json!({"spec": {"rotation": rotation}}));
    let traffic = LiveTokens::new(&us.auth, "payments").keys_in(&wallet, SET).start();
    traffic.wait_for_rotations(2);

    for site in [&*us, &*eu] {
        site.cut();
        // One more rotation may already have been confirmed.
        eventually("the rotation to stay held", || {
            let (kid, key) = (signing_kid(), us.auth.get("SigningKey", "payments").unwrap());
            std::thread::sleep(std::time::Duration::from_secs(7));
            key["status"]["holds"][0]["reason"] == "Unconfirmed" && signing_kid() == kid
        });
        site.heal();
        traffic.wait_for_rotations(1);
    }
    us.cut();
    eu.auth.wait_for("KeyMirror", "payments", |it| {
        condition(it, "Reconciling")["reason"] == "FetchFailed"
    });
    eu.controller.restart();
    eu.server.restart();
    eu.server.wait_ready();
    us.heal();
    traffic.wait_for_rotations(2);
    traffic.assert_none_rejected();

    us.auth.patch("SigningKey", "payments", json!({"spec": {"suspend": true}}));
    let leaked = us.auth.wait_ready("SigningKey", "payments")["status"]["activeKid"].take();
    let leaked = leaked.as_str().unwrap().to_owned();
    let frozen = wallet.freeze("configmap", SET);
    let revoke = ["revoke", "payments", &format!("--only={leaked}"), "--yes", "--timeout=15s"];
    let output = us.auth.keywheel(&revoke).run();
    assert!(!output.succeeded());
    assert_says(&format!("{output:?}"), &["/auth/payments/confirmed.json"]);
    eu.auth.wait_for("KeyMirror", "payments", |it| {
        it["status"]["lingering"][0]["namespace"] == "wallet"
    });
    let is_named = || {
        us.auth.get("SigningKey", "payments").unwrap()["status"]["confirmAt"][0]["mayServeRevokedSince"].is_string()
    };
    throughout(3, "the far copy is no secret", is_named);
    drop(frozen);
    eventually("the all-clear", || !is_named());
    assert!(!far_kids().contains(&leaked));

    let leaked = signing_kid();
    eventually("the far copy to have the signing key", || far_kids().contains(&leaked));
    follow("4. Try a revocation", &sites);
    assert!(!far_kids().contains(&leaked));
}
