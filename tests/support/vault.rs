//! A real Vault for one sandbox, set up as docs/vault.md says: each daemon has the policy on that page and no other.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use reqwest::{Client, Method};
use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

use super::{
    Certified, Daemon, Reply, Role, Sandbox, code_blocks, eventually, free_port, http, https,
    repository, send,
};

/// The name of the backend in the files that [`Vault::backends`] writes.
pub const BACKEND: &str = "corp";

pub struct Vault {
    /// Such as `http://127.0.0.1:12345`.
    pub address: String,
    /// Pause it for a Vault that takes connections and never answers.
    pub process: Daemon,
    pub root_token: String,
    unseal_key: String,
    client: Client,
    /// Those of the sandbox's keys.
    namespaces: Vec<String>,
    files: TempDir,
}

impl Vault {
    pub fn start(program: &Path, sandbox: &Sandbox) -> Self {
        Self::launch(program, sandbox, None)
    }

    /// Serves HTTPS alone, with a certificate from this CA.
    pub fn with_tls(program: &Path, sandbox: &Sandbox, ca: &Certified) -> Self {
        Self::launch(program, sandbox, Some(ca))
    }

    fn launch(program: &Path, sandbox: &Sandbox, ca: Option<&Certified>) -> Self {
        let (files, listen) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", free_port()));
        let address = format!("{}://{listen}", if ca.is_some() { "https" } else { "http" });
        let mut listener = json!({"address": listen, "tls_disable": ca.is_none()});
        if let Some(ca) = ca {
            let loopback = rcgen::SanType::IpAddress([127, 0, 0, 1].into());
            let leaf = ca.issue("vault", |params| params.subject_alt_names = vec![loopback]);
            listener["tls_cert_file"] = json!(new_file(&files, &leaf.certificate));
            listener["tls_key_file"] = json!(new_file(&files, &leaf.key));
        }
        let config = json!({
            "storage": {"inmem": {}},
            "listener": [{"tcp": listener}],
            "api_addr": address,
            "disable_clustering": true,
            "disable_mlock": true,
        });
        let mut command = Command::new(program);
        command.args(["server", "-config"]).arg(new_file(&files, &config.to_string()));
        // Vault would look for a keyring on this machine's D-Bus.
        command.env("DBUS_SESSION_BUS_ADDRESS", "unix:path=/nonexistent");

        let namespaces = [&sandbox.keys].into_iter().chain(&sandbox.more_keys);
        let mut vault = Self {
            process: sandbox.start(command),
            client: ca.map_or_else(|| http().clone(), |ca| https(&ca.certificate)),
            namespaces: namespaces.map(|namespace| namespace.name.clone()).collect(),
            root_token: String::new(),
            unseal_key: String::new(),
            address,
            files,
        };
        vault.initialise();
        vault.post("sys/mounts/transit", json!({"type": "transit"}));
        vault.trust_accounts_of(sandbox);
        vault
    }

    fn initialise(&mut self) {
        eventually("Vault to listen", || {
            assert!(self.process.is_running(), "Vault has ended");
            send(self.client.get(self.url("sys/init")))
        });
        let shares = self.post("sys/init", json!({"secret_shares": 1, "secret_threshold": 1}));
        self.root_token = shares["root_token"].as_str().unwrap().to_owned();
        self.unseal_key = shares["keys"][0].as_str().unwrap().to_owned();
        self.unseal();
    }

    /// Each daemon's ServiceAccount gets a role and a policy, both named as [`Role::name`] says.
    fn trust_accounts_of(&self, sandbox: &Sandbox) {
        let (system, cluster) = (&sandbox.system, &sandbox.cluster);
        let namespace = &system.name;
        system.apply(&format!(
            "{{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRoleBinding,
              metadata: {{name: {namespace}-vault}},
              roleRef: {{kind: ClusterRole, name: 'system:auth-delegator'}},
              subjects: [{{kind: ServiceAccount, namespace: {namespace}, name: default}}]}}"
        ));
        self.post("sys/auth/kubernetes", json!({"type": "kubernetes"}));
        let authority = fs::read_to_string(cluster.directory.join("apiserver.crt")).unwrap();
        let config = json!({
            "kubernetes_host": cluster.api.url,
            "kubernetes_ca_cert": authority,
            "token_reviewer_jwt": system.account_token("default", &[]),
            "disable_local_ca_jwt": true,
        });
        self.post("auth/kubernetes/config", config);
        for role in [Role::Controller, Role::Server] {
            let name = role.name();
            self.post(&format!("sys/policies/acl/{name}"), json!({"policy": policy_of(role)}));
            let binding = json!({
                "bound_service_account_names": sandbox.install.account(role),
                "bound_service_account_namespaces": namespace,
                "token_policies": name,
                "token_no_default_policy": true,
                "token_ttl": "1h",
            });
            self.post(&format!("auth/kubernetes/role/{name}"), binding);
            fs::write(self.jwt_file(role), sandbox.install.token(role)).unwrap();
            eventually("Vault to be allowed to review tokens", || self.try_log_in(role));
        }
    }

    /// The flag `--backends=FILE`, for a daemon or the CLI. The file grants [`BACKEND`] to the sandbox's key
    /// namespaces, and logs in with the ServiceAccount of `role`.
    pub fn backends(&self, role: Role) -> String {
        self.backends_with(role, |_| {})
    }

    /// The same, once `adjust` has changed the backend's `namespaces` or `vault`.
    pub fn backends_with(&self, role: Role, adjust: impl FnOnce(&mut Value)) -> String {
        let login =
            json!({"role": "controller", "serverRole": "server", "jwtFile": self.jwt_file(role)});
        let vault = json!({"address": self.address, "login": login});
        let mut backend = json!({"namespaces": self.namespaces, "vault": vault});
        adjust(&mut backend);
        format!("--backends={}", self.file(&json!({BACKEND: backend}).to_string()).display())
    }

    /// The same, with a `tokenFile` in place of the login.
    pub fn backends_with_token_file(&self, path: &Path) -> String {
        let vault = json!({"address": self.address, "tokenFile": path});
        self.backends_with(Role::Controller, |backend| backend["vault"] = vault)
    }

    /// A new file, which lasts as long as this Vault.
    pub fn file(&self, text: &str) -> PathBuf {
        new_file(&self.files, text)
    }

    /// Holds the token of the daemon's ServiceAccount.
    pub fn jwt_file(&self, role: Role) -> PathBuf {
        self.files.path().join(role.name())
    }

    /// A new token of Vault's, that may do what this daemon may.
    #[track_caller]
    pub fn log_in(&self, role: Role) -> String {
        self.try_log_in(role).unwrap()
    }

    fn try_log_in(&self, role: Role) -> Result<String, String> {
        let jwt = fs::read_to_string(self.jwt_file(role)).unwrap();
        let body = json!({"role": role.name(), "jwt": jwt});
        let reply = self.ask("", Method::POST, "auth/kubernetes/login", body);
        reply.json()["auth"]["client_token"].as_str().map(str::to_owned).ok_or(reply.body)
    }

    pub fn seal(&self) {
        self.post("sys/seal", json!({}));
    }

    pub fn unseal(&self) {
        self.post("sys/unseal", json!({"key": self.unseal_key}));
        eventually("Vault to be active", || {
            self.ask("", Method::GET, "sys/health", Value::Null).status == 200
        });
    }

    /// The names of all keys in the transit engine, in order.
    #[track_caller]
    pub fn keys(&self) -> Vec<String> {
        let reply = self.ask(&self.root_token, Method::GET, "transit/keys?list=true", Value::Null);
        if reply.status == 404 {
            return Vec::new();
        }
        serde_json::from_value(reply.json()["data"]["keys"].take()).expect(&reply.body)
    }

    #[track_caller]
    pub fn create_key(&self, name: &str, key_type: &str) {
        self.post(&format!("transit/keys/{name}"), json!({"type": key_type}));
    }

    #[track_caller]
    pub fn delete_key(&self, name: &str) {
        self.post(&format!("transit/keys/{name}/config"), json!({"deletion_allowed": true}));
        self.as_root(Method::DELETE, &format!("transit/keys/{name}"), Value::Null);
    }

    /// As the administrator. It must succeed.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.as_root(Method::GET, path, Value::Null)
    }

    /// As the administrator. It must succeed.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        self.as_root(Method::POST, path, body)
    }

    #[track_caller]
    fn as_root(&self, method: Method, path: &str, body: Value) -> Value {
        let reply = self.ask(&self.root_token, method, path, body);
        assert!(reply.status < 300, "Vault answers {} to {path}: {}", reply.status, reply.body);
        serde_json::from_str(&reply.body).unwrap_or_default()
    }

    /// As the owner of `token`, whatever the reply. A null body is not sent.
    #[track_caller]
    pub fn ask(&self, token: &str, method: Method, path: &str, body: Value) -> Reply {
        let request = self.client.request(method, self.url(path)).header("x-vault-token", token);
        send(if body.is_null() { request } else { request.json(&body) }).unwrap()
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}/v1/{path}", self.address)
    }
}

fn policy_of(role: Role) -> String {
    let page = fs::read_to_string(repository().join("docs/vault.md")).unwrap();
    let heading = format!("The {}'s policy", role.name());
    let mut blocks = code_blocks(&page).into_iter();
    let block = blocks.find(|block| block.heading == heading && block.language == "hcl");
    block.unwrap_or_else(|| panic!("docs/vault.md has no HCL under {heading:?}")).text
}

fn new_file(folder: &TempDir, text: &str) -> PathBuf {
    let path = NamedTempFile::new_in(folder).unwrap().keep().unwrap().1;
    fs::write(&path, text).unwrap();
    path
}
