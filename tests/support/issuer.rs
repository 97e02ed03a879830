//! A SigningKey with a TokenIssuer and one client, as that client sees it.

use serde_json::{Value, json};

use super::{Namespace, Reply, Sandbox, eventually, fetch, http, kids, send};

/// The id of the client that has a secret.
pub const CLIENT: &str = "billing";

#[derive(Clone)]
pub struct Issuer {
    /// Of both the SigningKey and the TokenIssuer.
    pub name: String,
    pub url: String,
    pub secret: String,
}

impl Sandbox {
    /// Applies a SigningKey with this spec, and an issuer of the same name. Needs no daemon.
    pub fn issuer(&self, name: &str, key: &Value) -> Issuer {
        self.issuer_in(&self.keys, name, key)
    }

    pub fn issuer_in(&self, namespace: &Namespace, name: &str, key: &Value) -> Issuer {
        let secret = format!("{:032x}", fastrand::u128(..));
        let secret_name = format!("{name}-client");
        let client = json!({
            "id": CLIENT,
            "auth": {"secret": {"name": secret_name}},
            "audiences": ["wallet"],
            "scopes": ["wallet.read", "wallet.debit"],
            "groups": ["Debtor"],
        });
        let issuer = json!({"signingKeyRef": {"name": name}, "clients": [client]});
        namespace.apply(&format!(
            "{{apiVersion: v1, kind: Secret, metadata: {{name: {secret_name}}}, \
               stringData: {{client-secret: '{secret}'}}}}\n---\n\
             {{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: {name}}}, spec: {key}}}\n---\n\
             {{apiVersion: keywheel.dev/v1, kind: TokenIssuer, metadata: {{name: {name}}}, spec: {issuer}}}"
        ));
        let url = format!("{}/{}/{name}", self.public_url, namespace.name);
        Issuer { name: name.to_owned(), url, secret }
    }

    /// Adds a client like the first, to an issuer in [`Self::keys`].
    pub fn add_client(&self, issuer: &Issuer, id: &str, auth: &Value) {
        let mut spec = self.keys.get("TokenIssuer", &issuer.name).unwrap()["spec"].take();
        let mut client = spec["clients"][0].clone();
        (client["id"], client["auth"]) = (id.into(), auth.clone());
        spec["clients"].as_array_mut().unwrap().push(client);
        self.keys.patch("TokenIssuer", &issuer.name, json!({"spec": spec}));
    }
}

impl Issuer {
    pub fn jwks_url(&self) -> String {
        format!("{}/jwks.json", self.url)
    }

    pub fn token_url(&self) -> String {
        format!("{}/token", self.url)
    }

    pub fn sign_url(&self) -> String {
        format!("{}/sign", self.url)
    }

    /// The ids of the keys that the server publishes, which it must.
    #[track_caller]
    pub fn served_kids(&self) -> Vec<String> {
        kids(&fetch(&self.jwks_url()).body)
    }

    /// Asks for a token, over plain HTTP: the server needs `--allow-http-tokens`.
    pub fn grant(&self) -> reqwest::Result<Reply> {
        let request = http().post(self.token_url()).basic_auth(CLIENT, Some(&self.secret));
        send(request.form(&[("grant_type", "client_credentials")]))
    }

    /// A token, or the server's refusal.
    pub fn token(&self) -> Result<String, String> {
        let reply = self.grant().map_err(|error| format!("{error:?}"))?;
        reply.json()["access_token"].as_str().map(str::to_owned).ok_or(reply.body)
    }

    #[track_caller]
    pub fn wait_for_token(&self) -> String {
        eventually(&format!("a token from {}", self.url), || self.token())
    }
}
