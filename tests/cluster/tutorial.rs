//! `docs/tutorial.md`, for a reader who has no cluster. `make e2e` follows it for one who has.

use std::fs;

use crate::support::*;

const INSTALL: &str = "1. Install Keywheel";

/// What `make cluster` runs. Returns the `export` line that it tells the reader to run.
fn start_playground(sandbox: &Sandbox) -> (Daemon, String) {
    let mut playground = sandbox.cluster.shell(r#"exec hack/playground "$(command -v keywheel)""#);
    playground.env("PORT", free_port().to_string()).env("CLUSTER_DIR", &sandbox.cluster.directory);
    let playground = sandbox.start(playground);
    let export = eventually("the playground", || {
        playground.logs().lines().find(|line| line.trim().starts_with("export ")).map(str::to_owned)
    });
    (playground, export)
}

#[test]
fn tokens_verify_through_the_rotation_and_are_rejected_after_the_revocation() {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let (_playground, export) = start_playground(&sandbox);
    let page = fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let mut steps = code_blocks(&page);
    steps.retain(|block| block.language == "sh" && block.heading != INSTALL);
    let script: String = steps.iter().map(|block| block.text.as_str()).collect();

    let output = sandbox.cluster.shell(&format!("{export}\n{script}")).run();

    assert_eq!(output.stderr.matches("is unknown; the set has").count(), 2, "{output:?}");
    let printed = output.ok();
    let verdicts = printed.lines().map(str::trim);
    let verdicts = verdicts.filter(|it| it.starts_with(r#""sub""#) || it.ends_with("is rejected."));
    assert_eq!(
        verdicts.collect::<Vec<_>>(),
        [
            r#""sub": "alice""#,
            r#""sub": "alice""#,
            r#""sub": "bob""#,
            "The first token is rejected.",
            "The second token is rejected.",
            r#""sub": "carol""#,
        ]
    );
    assert_says(&printed, &["Retiring", "admin found in a build log"]);
    assert_eq!(sandbox.keys.get("namespace", "tutorial-auth"), None);
}

#[test]
fn install_yaml_applies_twice_and_its_own_uninstall_keeps_the_namespace_and_the_crds() {
    let cluster = Cluster::private();
    let crds = keywheel(&["crds"]).run().ok();
    cluster.kubectl(&["delete", "-f-"]).feed(crds).ok();
    let install = hack("manifests").arg("registry.test:5000/keywheel:7").run().ok();
    fs::write(cluster.directory.join("install.yaml"), &install).unwrap();
    let follow = |heading: &str| {
        let command = install.lines().find_map(|line| line.strip_prefix(heading)).unwrap();
        cluster.shell(command).current_dir(&cluster.directory).run()
    };
    let names = |kinds: &str| cluster.kubectl(&["get", kinds, "-A", "-o=name"]).run().ok();
    let installed = || names("deployments,services,clusterroles,validatingadmissionpolicies");

    for _ in 0..2 {
        assert_eq!(follow("# Install or upgrade:").stderr, "");
    }
    let images = ["get", "deployments", "-A", "-o=jsonpath={..image}"];
    assert_eq!(cluster.kubectl(&images).run().ok(), ["registry.test:5000/keywheel:7"; 2].join(" "));
    assert_says(&installed(), &["keywheel-fence", "keywheel-guard"]);
    assert!(!install.contains("managed-by: Helm"));

    follow("# Uninstall:").ok();
    assert!(!installed().contains("keywheel"), "{}", installed());
    assert_eq!(names("crds").matches("keywheel.dev").count(), 3);
    let namespace = cluster.api.get("/api/v1/namespaces/keywheel-system").unwrap();
    assert_eq!(namespace["status"]["phase"], "Active");
}
