//! A real control plane, from `hack/with-cluster`, with Keywheel's CRDs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use serde_json::Value;

use super::{Api, Daemon, Output, Run, eventually, hack, helm, keywheel, manifests, repository};

pub struct Cluster {
    /// An administrator's connection.
    pub api: Api,
    /// Holds the logs, `kubeconfig`, `apiserver.crt` and `bin/kubectl`.
    pub directory: PathBuf,
    launcher: Child,
    /// The programs that run in place of the launcher's, since a restore of etcd.
    pub(super) restarted: Mutex<Vec<Daemon>>,
}

impl Cluster {
    /// The control plane that all tests of this run share. It ends with this process.
    pub fn shared() -> Arc<Self> {
        static SHARED: LazyLock<Arc<Cluster>> = LazyLock::new(Cluster::private);
        SHARED.clone()
    }

    /// A control plane for one test. It costs about ten seconds of CPU.
    pub fn private() -> Arc<Self> {
        Self::launch(("EMULATED_VERSION", ""))
    }

    /// The same, behaving as a Kubernetes that is too old for pod injection.
    pub fn without_injection() -> Arc<Self> {
        Self::launch(("EMULATED_VERSION", if Self::shared().can_inject() { "1.34" } else { "" }))
    }

    /// A control plane whose ServiceAccount tokens have its own address as their `iss`.
    pub fn with_own_issuer() -> Arc<Self> {
        Self::launch(("OWN_ISSUER", "yes"))
    }

    fn launch(setting: (&str, &str)) -> Arc<Self> {
        // `cat` ends when the pipe closes, which happens even if this process is killed.
        let mut launcher = hack("with-cluster")
            .args(["--controllers", "sh", "-c", r#"echo "$CLUSTER_DIR" && cat"#])
            .envs([("EMULATED_VERSION", ""), ("OWN_ISSUER", ""), setting])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let line = BufReader::new(launcher.stdout.take().unwrap()).lines().next();
        let directory = PathBuf::from(line.expect("the control plane did not start").unwrap());

        let config = fs::read_to_string(directory.join("kubeconfig")).unwrap();
        let config: Value = serde_saphyr::from_str(&config).unwrap();
        let api = Api::connect(
            config["clusters"][0]["cluster"]["server"].as_str().unwrap(),
            &fs::read(directory.join("apiserver.crt")).unwrap(),
            config["users"][0]["user"]["token"].as_str().unwrap(),
        );
        let mut cluster = Self { api, directory, launcher, restarted: Mutex::default() };
        cluster.install_crds();
        Arc::new(cluster)
    }

    fn install_crds(&mut self) {
        self.api.discover();
        for crd in manifests(&keywheel(&["crds"]).run().ok()) {
            self.api.apply(&crd, "").unwrap();
            let kind = crd["spec"]["names"]["kind"].as_str().unwrap();
            eventually("the CRD to be served", || {
                self.api.discover();
                self.api.knows(kind) && self.api.get(&self.api.collection(kind, "")).is_ok()
            });
        }
    }

    pub fn can_inject(&self) -> bool {
        self.api.knows("MutatingAdmissionPolicy")
    }

    pub fn etcd_url(&self) -> String {
        let args = fs::read_to_string(self.directory.join("etcd.args")).unwrap();
        args.lines().skip_while(|arg| *arg != "--listen-client-urls").nth(1).unwrap().to_owned()
    }

    /// The administrator's kubeconfig.
    pub fn kubeconfig(&self) -> PathBuf {
        self.directory.join("kubeconfig")
    }

    /// Installs or upgrades the chart as the release `keywheel`. With no node, its pods never start.
    pub fn helm_install(&self, namespace: &str, settings: &str) -> Output {
        let mut command =
            helm(&["upgrade", "--install", "keywheel", "charts/keywheel", "--create-namespace"]);
        command.args(["--namespace", namespace, "--set=crds.enabled=false", "--set", settings]);
        command
            .env("KUBECONFIG", self.kubeconfig())
            .env("KUBECACHEDIR", self.directory.join("cache"))
            .run()
    }

    /// kubectl, as the administrator, in the root of the checkout.
    pub fn kubectl(&self, args: &[&str]) -> Command {
        let mut command = Command::new(self.directory.join("bin/kubectl"));
        command.args(args).current_dir(repository()).env("KUBECONFIG", self.kubeconfig());
        command.env("KUBECACHEDIR", self.directory.join("cache"));
        command
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.restarted.get_mut().clear();
        // Waiting closes the launcher's input first.
        self.launcher.wait().unwrap();
    }
}
