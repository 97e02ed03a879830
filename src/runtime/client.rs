//! Connecting to the API server, and explaining its errors.

use std::{error::Error, path::PathBuf, sync::Arc, time::Duration};

use anyhow::{Context as _, anyhow};
use k8s_openapi::NamespaceResourceScope;
use kube::client::ClientBuilder;
use kube::{Api, Client, Resource};
use tower::{BoxError, layer::layer_fn, util::MapErrLayer};

use super::deadline::{self, Deadline};
use super::{kubeconfig, managed_fields::WithoutManagedFields};
use crate::keys::trust;

/// How long a connection may carry no byte. A watch ends sooner than this, however quiet it is.
const STALL_DEADLINE: Duration = deadline::FOR_WRITES;

/// The flags that choose a cluster, as kubectl's do.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct Connection {
    /// The namespace; for a daemon, the one that Keywheel is installed in [default: the context's]
    #[arg(short, long, global = true, value_parser = namespace_name)]
    pub namespace: Option<String>,
    /// The kubeconfig context [default: the current one]
    #[arg(long, global = true)]
    pub context: Option<String>,
    /// The kubeconfig file [default: $KUBECONFIG, ~/.kube/config, or the pod's ServiceAccount]
    #[arg(long, global = true, value_name = "FILE")]
    pub kubeconfig: Option<PathBuf>,
}

impl Connection {
    /// A client whose default namespace is the chosen one. No request is made yet.
    pub async fn client(&self) -> anyhow::Result<Client> {
        let mut config =
            kubeconfig::load(self.kubeconfig.as_deref(), self.context.as_deref()).await?;
        if let Some(namespace) = &self.namespace {
            config.default_namespace.clone_from(namespace);
        }
        config.read_timeout = Some(STALL_DEADLINE);
        // Without this, the time that a connection lay idle in the pool would count towards the read
        // timeout of its next reply.
        config.reset_reader_on_write = true;
        // Errors name the server, since a failure to connect usually means the wrong cluster.
        let host = config.cluster_url.host().unwrap_or_default();
        let port = config.cluster_url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let server = format!("{host}{port}");
        let authorities: Arc<[_]> = config.root_cert.clone().unwrap_or_default().into();
        let name_the_server = move |error: BoxError| {
            let cause = root_cause(&*error).to_string();
            let flaw = trust::explain_refusal(
                &cause,
                &authorities,
                "the kubeconfig's certificate-authority",
            );
            BoxError::from(format!("{server}: {}", flaw.unwrap_or(cause)))
        };
        Ok(ClientBuilder::try_from(config)
            .map_err(|error| {
                match root_cause(&error).to_string().contains("UnsupportedCertVersion") {
                    true => anyhow!("the client certificate {}", trust::VERSION_1),
                    false => error.into(),
                }
            })
            .context("the kubeconfig's credentials cannot be used")?
            .with_layer(&layer_fn(Deadline))
            .with_layer(&layer_fn(WithoutManagedFields))
            .with_layer(&MapErrLayer::new(name_the_server))
            .build())
    }
}

/// The namespaces whose keys a daemon looks after.
#[derive(Clone, Debug, clap::Args)]
pub struct Scope {
    /// Look after SigningKeys, TokenIssuers and KeyMirrors in these namespaces only [default: all]
    #[arg(long, value_delimiter = ',', value_name = "NAMESPACE,...", value_parser = namespace_name)]
    pub(super) key_namespaces: Vec<String>,
}

impl Scope {
    /// One API for the whole cluster, or one for each namespace.
    pub fn apis<K>(&self, client: &Client) -> Vec<Api<K>>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        if self.key_namespaces.is_empty() {
            return vec![Api::all(client.clone())];
        }
        let distinct: std::collections::BTreeSet<_> = self.key_namespaces.iter().collect();
        distinct.into_iter().map(|namespace| Api::namespaced(client.clone(), namespace)).collect()
    }
}

pub fn namespace_name(text: &str) -> Result<String, &'static str> {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if (1..=63).contains(&text.len()) && text.bytes().all(allowed) {
        Ok(text.to_owned())
    } else {
        Err("a namespace's name is at most 63 lower-case letters, digits and dashes")
    }
}

/// An error in one line, fit for a status or a log.
pub fn explain(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => status.message.trim().to_owned(),
        // The details would quote the reply, which may be a Secret.
        kube::Error::SerdeError(_) => "the API server's reply could not be decoded".to_owned(),
        _ => format!("cannot reach the API server: {}", root_cause(error)),
    }
}

pub fn root_cause(mut error: &dyn Error) -> &dyn Error {
    while let Some(deeper) = error.source() {
        error = deeper;
    }
    error
}

/// Whether the object has changed since it was read. A quota or a webhook may answer 409 too.
pub fn is_conflict(error: &kube::Error) -> bool {
    let kube::Error::Api(status) = error else { return false };
    let kind = status.details.as_ref().map_or("", |details| &details.kind);
    status.reason == "Conflict" && !matches!(kind, "" | "resourcequotas")
}

/// Whether a create has found its name taken.
pub fn already_exists(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.reason == "AlreadyExists")
}

/// Whether RBAC, validation or a policy has refused a write, which then had no effect.
pub fn is_denial(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if matches!(status.code, 400 | 403 | 422))
}

pub fn is_not_found(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == 404)
}
