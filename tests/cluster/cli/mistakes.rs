//! The mistakes that people make. Each message must lead to the fix.

use crate::support::{
    Cluster, Namespace, Payments, Reach, Run, Sandbox, Setup, assert_says, condition, eventually,
};

const KEY: &str = "{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: misplaced}}";

/// Every command that is about an existing SigningKey.
fn commands_on(name: &str) -> impl Iterator<Item = String> {
    let verbs = ["status", "rotate", "revoke", "refresh", "recover", "token --subject a"];
    verbs.into_iter().map(move |verb| format!("{verb} {name}"))
}

#[test]
fn the_wrong_namespace_or_name_is_answered_with_the_right_one() {
    let [home, elsewhere] =
        ["home", "elsewhere"].map(|it| Namespace::fresh(&Cluster::shared(), it));
    home.apply(KEY);
    let fail = |namespace: &Namespace, line: String| {
        namespace.keywheel(&line.split(' ').collect::<Vec<_>>()).run().failure()
    };

    for line in commands_on("misplaced") {
        assert_says(&fail(&elsewhere, line), &[&format!("-n {}", home.name)]);
    }
    for line in commands_on("mispalced") {
        assert_says(&fail(&home, line), &["it has misplaced"]);
    }
    assert_says(&elsewhere.keywheel(&["status"]).run().stderr, &["list all with -A"]);
}

#[test]
fn a_key_that_waits_for_a_secret_says_so_to_every_command() {
    let payments = Payments::absent();
    payments.apply("{keystore: {passwordSecretRef: {name: forgotten}}}");
    payments.wait_until(|key| condition(key, "Ready")["status"] == "False");

    for line in ["rotate payments", "refresh payments", "token payments --subject a"] {
        assert_says(&payments.keywheel(line).failure(), &["there is no Secret forgotten"]);
    }
}

#[test]
fn a_missing_permission_is_named() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    let user = namespace.user();

    for line in commands_on("payments").chain(["purge payments".to_owned()]) {
        assert_says(&user.keywheel(&line).failure(), &["cannot get resource", "administrator"]);
    }
}

#[test]
fn a_daemon_that_lacks_a_permission_names_it_and_is_not_ready() {
    let sandbox = Sandbox::new();
    let flag = format!("--key-namespaces={}", sandbox.namespace().name);

    for daemon in [sandbox.controller(&[&flag]), sandbox.server(&[&flag])] {
        eventually("advice in the log", || {
            let log = daemon.logs();
            log.contains("cannot list resource") && log.contains("keyNamespaces")
        });
        assert!(!daemon.is_ready());
    }
}

#[test]
fn without_the_crds_everything_says_how_to_install_them_and_that_works() {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let shell = |script: &str| sandbox.cluster.shell(script).run();
    shell("keywheel crds | kubectl delete -f -").ok();
    let remedy = "keywheel crds | kubectl apply --server-side -f -";

    let daemons = [sandbox.controller(&[]), sandbox.server(&[])];
    for daemon in &daemons {
        eventually("advice in the log", || daemon.logs().contains(remedy));
    }
    for line in commands_on("payments").chain(["status -A".to_owned()]) {
        assert_says(&shell(&format!("keywheel {line}")).failure(), &[remedy]);
    }

    shell(remedy).ok();
    sandbox.cluster.follow(&shell("keywheel check").stdout, "kubectl describe").ok();
    for daemon in &daemons {
        daemon.wait_ready();
    }
}
