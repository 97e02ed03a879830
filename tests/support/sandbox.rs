//! One test's own Keywheel: namespaces, accounts and daemons that no other test sees.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::{Cluster, Daemon, Install, Namespace, Request, Role, audit, free_port, keywheel};

/// What the daemons may reach, and what they are told to look after.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Reach {
    /// The chart's `keyNamespaces`, and `--key-namespaces`.
    #[default]
    KeyNamespaces,
    /// The chart's default RBAC, still with `--key-namespaces`.
    ClusterRbac,
    /// The chart's defaults throughout. That takes a control plane of the test's own.
    WholeCluster,
}

#[derive(Default)]
pub struct Setup<'a> {
    pub reach: Reach,
    /// How many namespaces to put in [`Sandbox::more_keys`].
    pub more_key_namespaces: usize,
    /// As for `helm --set`.
    pub chart_settings: &'a [&'a str],
}

pub struct Sandbox {
    /// Where SigningKeys and TokenIssuers go.
    pub keys: Namespace,
    pub more_keys: Vec<Namespace>,
    /// Keywheel's own namespace.
    pub system: Namespace,
    /// The daemons' default `--public-url`, where a server listens by default.
    pub public_url: String,
    pub install: Install,
    pub cluster: Arc<Cluster>,
    /// The value of `--key-namespaces`.
    scope: Option<String>,
}

impl Sandbox {
    pub fn new() -> Self {
        Self::with(Setup::default())
    }

    pub fn with(setup: Setup) -> Self {
        let is_private = setup.reach == Reach::WholeCluster;
        let cluster = if is_private { Cluster::private() } else { Cluster::shared() };
        let fresh = |purpose| Namespace::fresh(&cluster, purpose);
        let (keys, system) = (fresh("keys"), fresh("system"));
        let more_keys: Vec<_> = (0..setup.more_key_namespaces).map(|_| fresh("keys")).collect();
        let scope = more_keys.iter().fold(keys.name.clone(), |list, more| list + "," + &more.name);

        let mut settings: Vec<_> = setup.chart_settings.iter().map(ToString::to_string).collect();
        if setup.reach == Reach::KeyNamespaces {
            settings.push(format!("keyNamespaces={{{scope}}}"));
        }
        Self {
            install: Install::new(&system, &settings),
            public_url: format!("http://127.0.0.1:{}", free_port()),
            scope: (!is_private).then_some(scope),
            keys,
            more_keys,
            system,
            cluster,
        }
    }

    pub fn has_own_cluster(&self) -> bool {
        self.scope.is_none()
    }

    /// A new namespace that has consented to nothing.
    pub fn namespace(&self) -> Namespace {
        Namespace::fresh(&self.cluster, "app")
    }

    /// A new namespace that admits the keys of [`Self::keys`].
    pub fn consumer(&self) -> Namespace {
        let namespace = self.namespace();
        namespace.label(&self.trust_label(), Some("true"));
        namespace
    }

    pub fn trust_label(&self) -> String {
        format!("trust.keywheel.dev/{}", self.keys.name)
    }

    /// The name of a SigningKey's ConfigMap.
    pub fn key_set(&self, signing_key: &str) -> String {
        format!("{}.{signing_key}.jwks", self.keys.name)
    }

    /// The default URL of a TokenIssuer.
    pub fn issuer_url(&self, issuer: &str) -> String {
        format!("{}/{}/{issuer}", self.public_url, self.keys.name)
    }

    /// Starts a controller. It takes no Lease unless `args` have a `--lease...` flag.
    pub fn controller(&self, args: &[&str]) -> Daemon {
        self.daemon(Role::Controller, &self.cluster.api.url, args)
    }

    /// Starts a server. A second replica needs `--http-listen 127.0.0.1:0`.
    pub fn server(&self, args: &[&str]) -> Daemon {
        self.daemon(Role::Server, &self.cluster.api.url, args)
    }

    /// Starts a daemon that reaches the API server at `api_url`. `args` override the defaults.
    pub fn daemon(&self, role: Role, api_url: &str, args: &[&str]) -> Daemon {
        self.start(self.command(role, api_url, args))
    }

    /// Starts a controller with these variables.
    pub fn controller_with(&self, variables: &[(&str, &str)], args: &[&str]) -> Daemon {
        let mut command = self.command(Role::Controller, &self.cluster.api.url, args);
        command.envs(variables.iter().copied());
        self.start(command)
    }

    /// Starts a server whose standard error is a pipe that nobody reads.
    pub fn server_with_unread_log(&self, args: &[&str]) -> Daemon {
        let (server, mut shell) =
            (self.command(Role::Server, &self.cluster.api.url, args), Command::new("bash"));
        shell.args(["-c", r#"exec "$@" 2> >(sleep 3600)"#, "bash"]).arg(server.get_program());
        shell.args(server.get_args());
        shell.envs(server.get_envs().filter_map(|(name, value)| Some((name, value?))));
        self.start(shell)
    }

    fn command(&self, role: Role, api_url: &str, args: &[&str]) -> Command {
        let mut all_args = vec![role.name().to_owned()];
        all_args.extend(args.iter().map(ToString::to_string));
        let mut default = |unless: &str, flag: String| {
            if !args.iter().any(|arg| arg.starts_with(unless)) {
                all_args.push(flag);
            }
        };
        default("--metrics-listen", "--metrics-listen=127.0.0.1:0".to_owned());
        default("--public-url", format!("--public-url={}", self.public_url));
        default("--tls-secret", format!("--tls-secret={}", self.install.tls_secret()));
        if let Some(scope) = &self.scope {
            default("--key-namespaces", format!("--key-namespaces={scope}"));
        }
        let address = self.public_url.trim_start_matches("http://");
        match role {
            Role::Controller => default("--lea", "--leader-election=false".to_owned()),
            Role::Server => default("--http-listen", format!("--http-listen={address}")),
        }

        let kubeconfig = self.new_file();
        fs::write(&kubeconfig, self.install.kubeconfig(role, api_url)).unwrap();
        let mut command = keywheel(&[]);
        command.args(all_args).env("KUBECONFIG", kubeconfig);
        command
    }

    /// Starts any program in the background, with `command`'s arguments and variables.
    pub fn start(&self, command: Command) -> Daemon {
        Daemon::start(command, self.new_file())
    }

    /// It is removed with the cluster.
    fn new_file(&self) -> PathBuf {
        NamedTempFile::new_in(&self.cluster.directory).unwrap().keep().unwrap().1
    }

    /// Every request that this sandbox's daemons of one role have made, oldest first.
    pub fn requests(&self, role: Role) -> Vec<Request> {
        audit::requests(&self.cluster, &self.install.user(role))
    }

    /// The controllers' attempts to write anything but their Lease.
    pub fn writes(&self) -> Vec<Request> {
        let mut requests = self.requests(Role::Controller);
        requests.retain(|request| request.is_write() && request.resource != "leases");
        requests
    }
}
