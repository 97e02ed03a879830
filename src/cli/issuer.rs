//! What the commands show of a TokenIssuer. It serializes as `-o json` prints it.

use kube::api::{Api, ListParams};
use serde::Serialize;

use super::state::State;
use crate::api::conditions;
use crate::api::signing_key_status::FindingStatus;
use crate::api::token_issuer_client::{ClientAuth, ClientSpec};
use crate::api::{ObjectKey, UncheckedIssuer};
use crate::runtime;

#[derive(Serialize)]
pub struct IssuerReport {
    pub name: String,
    pub url: Option<String>,
    pub state: State,
    pub clients: Vec<ClientReport>,
    #[serde(skip)]
    pub signing_key: ObjectKey,
    #[serde(skip)]
    pub warnings: Vec<FindingStatus>,
    #[serde(skip)]
    is_ready: bool,
}

#[derive(Serialize)]
pub struct ClientReport {
    pub id: String,
    /// The member of `auth` that is set, as the log and the metrics name it too.
    pub method: &'static str,
    /// The same in words, with whom it admits.
    #[serde(skip)]
    pub auth: String,
    pub audiences: Vec<String>,
    pub scopes: Vec<String>,
}

pub async fn list(issuers: Api<UncheckedIssuer>) -> kube::Result<Vec<IssuerReport>> {
    runtime::list(issuers, ListParams::default(), |issuer| Some(IssuerReport::new(&issuer))).await
}

impl IssuerReport {
    fn new(issuer: &UncheckedIssuer) -> Self {
        let (ObjectKey { namespace, name }, status) =
            (ObjectKey::of(&issuer.metadata), issuer.status());
        let spec = issuer.spec().map(|spec| (spec.signing_key_ref.name, spec.clients));
        let (key, clients) = spec.unwrap_or_default();
        let state = State::of_conditions(&issuer.metadata, &status.conditions);
        Self {
            name,
            url: status.issuer,
            state,
            clients: clients.into_iter().map(|it| ClientReport::new(it, &namespace)).collect(),
            signing_key: ObjectKey::new(namespace, key),
            warnings: status.warnings,
            is_ready: conditions::is_ready(&status.conditions),
        }
    }

    /// The URL, if the controller says that it is served.
    pub fn served_url(&self) -> Option<&str> {
        self.url.as_deref().filter(|_| self.is_ready)
    }
}

impl ClientReport {
    fn new(ClientSpec { id, auth, audiences, scopes, .. }: ClientSpec, home: &str) -> Self {
        let (method, auth) = match auth {
            ClientAuth { service_account: Some(account), .. } => {
                let namespace = account.namespace.as_deref().unwrap_or(home);
                ("serviceAccount", format!("ServiceAccount {namespace}/{}", account.name))
            }
            ClientAuth { secret: Some(secret), .. } => {
                ("secret", format!("Secret {}", secret.name))
            }
            ClientAuth { private_key_jwt: Some(_), .. } => {
                ("privateKeyJwt", "private key".to_owned())
            }
            ClientAuth { tls: Some(_), .. } => ("tls", "certificate".to_owned()),
            ClientAuth { federated: Some(federated), .. } => {
                ("federated", format!("KeyMirror {} as {}", federated.mirror, federated.subject))
            }
            _ => ("unknown", "unknown".to_owned()),
        };
        Self { id, method, auth, audiences, scopes }
    }
}
