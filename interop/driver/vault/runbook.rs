//! docs/runbooks/keys-in-vault.md, followed as it is written.

use std::collections::BTreeSet;
use std::fs;

use tempfile::TempDir;

use super::check::{expect_faults, in_own_cluster};
use super::cli::{names_in_vault, wait_for_real_keys};
use super::service::Service;
use crate::programs;
use crate::support::{
    CodeBlock, Output, Role, Run, advised, assert_says, code_blocks, condition, eventually,
    repository,
};

struct Runbook {
    steps: Vec<CodeBlock>,
    unvisited: BTreeSet<String>,
    /// The reader's working directory, and their home.
    folder: TempDir,
}

impl Runbook {
    fn open() -> Self {
        let steps = code_blocks(
            &fs::read_to_string(repository().join("docs/runbooks/keys-in-vault.md")).unwrap(),
        );
        let unvisited = steps.iter().map(|step| step.heading.clone()).collect();
        Self { steps, unvisited, folder: TempDir::new().unwrap() }
    }

    /// Runs `setup`, and then the commands under a heading.
    fn follow(&mut self, service: &Service, setup: &str, heading: &str) -> Output {
        assert!(self.unvisited.remove(heading), "there are no commands under {heading:?}");
        let steps = self.steps.iter().filter(|step| step.heading == heading);
        self.shell(
            service,
            &format!("{setup}\n{}", steps.map(|step| &*step.text).collect::<String>()),
        )
    }

    fn shell(&self, service: &Service, script: &str) -> Output {
        let script = script.replace("-n auth", &format!("-n {}", service.sandbox.keys.name));
        let mut shell =
            service.sandbox.cluster.shell(&format!("vault() {{ \"$VAULT\" \"$@\"; }}\n{script}"));
        shell.env("VAULT", programs::vault()).env("HOME", self.folder.path());
        shell
            .env("VAULT_ADDR", &service.vault.address)
            .env("VAULT_TOKEN", &service.vault.root_token);
        shell.env("DBUS_SESSION_BUS_ADDRESS", "unix:path=/nonexistent");
        shell.current_dir(&self.folder).run()
    }
}

#[test]
fn each_way_out_ends_with_a_key_that_signs() {
    let (mut runbook, mut service) = (Runbook::open(), in_own_cluster());
    let keys = service.sandbox.keys.clone();
    let stolen = names_in_vault(&wait_for_real_keys(&service));
    let backup = keys.kubectl(&["get", "secret", "payments-keyring", "-o", "yaml"]).run().ok();
    keys.apply("{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: corp}, spec: {algorithm: ES256}}");
    keys.wait_ready("SigningKey", "corp");

    let verify = format!("keywheel verify --issuer {} < leaked.jwt", service.issuer.url);
    let thiefs = service.vault.log_in(Role::Server);
    runbook.follow(&service, "", "Sign a token to check with").ok();
    runbook.shell(&service, &verify).ok();
    runbook.follow(&service, "", "Take the credentials away").ok();
    let (path, input) =
        (format!("transit/sign/{}", stolen[0]), serde_json::json!({"input": "AA=="}));
    eventually("the thief to be refused", || {
        service.vault.ask(&thiefs, reqwest::Method::POST, &path, input.clone()).status == 403
    });
    let for_git = runbook.follow(&service, "", "Revoke every key in the backend").ok();
    assert_eq!(
        (for_git.matches("# ").count(), for_git.contains("/payments. No other")),
        (1, true),
        "{for_git}"
    );
    eventually("the token to be refused", || runbook.shell(&service, &verify).code == Some(1));
    let newer = names_in_vault(&wait_for_real_keys(&service));
    service.issuer.wait_for_token();
    eventually("the deletions", || service.vault.keys().iter().all(|it| !stolen.contains(it)));

    // The whole cluster goes back to a backup whose keys have been deleted since.
    service.controller.kill();
    keys.delete("SigningKey", "payments");
    service.keywheel("purge payments --yes --forget-backend corp").ok();
    keys.kubectl(&["create", "-f", "-"]).feed(backup).ok();
    service.issuer = service.sandbox.issuer("payments", &super::service::in_vault());
    service.controller.restart();
    service.wait_until(|key| condition(key, "Ready")["reason"] == "BackendKeyLost");
    assert_says(&runbook.follow(&service, "", "Vault has lost a key").ok(), &["now signs with"]);
    service.issuer.wait_for_token();

    expect_faults(&service, &[], &["deletion_allowed=true && vault delete MOUNT/keys/NAME"]);
    let told = runbook.follow(&service, "", "Find the strangers").stdout;
    assert_says(&told, &["has 2 strangers", &newer[0], &newer[1]]);
    runbook.follow(&service, &format!("stranger={}", newer[0]), "Delete a stranger").ok();
    assert_eq!(newer.each_ref().map(|it| service.vault.keys().contains(it)), [false, true]);
    let by_check =
        advised(&told, "vault write").replace("MOUNT", "transit").replace("NAME", &newer[1]);
    runbook.shell(&service, &by_check).ok();
    assert!(!service.vault.keys().contains(&newer[1]));

    service.vault.process.kill();
    service.wait_until(|key| condition(key, "Ready")["reason"] == "BackendUnavailable");
    assert_says(
        &runbook.follow(&service, "", "Vault is down or sealed").ok(),
        &["State: BackendUnavailable"],
    );
    runbook.follow(&service, "", "Vault is gone for good").ok();
    service.issuer.wait_for_token();
    let output = service.keywheel("revoke payments --yes");
    assert_says(&output.stderr, &["The key that signs is"]);
    service.wait_until(|key| key["status"]["pendingDeletions"].is_null());

    assert_eq!(runbook.unvisited, BTreeSet::new());
}
