//! The Kubernetes API as JSON. Polling through kubectl would cost a hundred times the CPU.

use std::collections::HashMap;
use std::time::Duration;

use reqwest::{Certificate, Client, Method, header::CONTENT_TYPE};
use serde_json::Value;

use super::send;

#[derive(Debug)]
pub struct ApiError {
    pub code: u16,
    pub message: String,
}

#[derive(Clone)]
struct Resource {
    group_path: String,
    plural: String,
    namespaced: bool,
}

/// One user's connection to an API server.
#[derive(Clone)]
pub struct Api {
    pub url: String,
    pub client: Client,
    pub(super) token: String,
    /// By kind, in lower case.
    resources: HashMap<String, Resource>,
}

impl Api {
    pub(super) fn connect(url: &str, authority: &[u8], token: &str) -> Self {
        let client = Client::builder()
            .no_proxy()
            .tls_certs_only(Certificate::from_pem_bundle(authority).unwrap())
            .pool_idle_timeout(Duration::from_secs(20));
        let (url, token) = (url.to_owned(), token.to_owned());
        Self { url, client: client.build().unwrap(), token, resources: HashMap::new() }
    }

    /// The same API server, as the owner of `token`.
    pub fn with_token(&self, token: &str) -> Self {
        Self { token: token.to_owned(), ..self.clone() }
    }

    /// Learns where each kind lives. The core group comes first, so `event` is the core one.
    pub(super) fn discover(&mut self) {
        let groups = self.get("/apis").unwrap();
        let versions = groups["groups"].as_array().unwrap().iter().map(|group| {
            format!("/apis/{}", group["preferredVersion"]["groupVersion"].as_str().unwrap())
        });
        for group_path in ["/api/v1".to_owned()].into_iter().chain(versions) {
            let list = self.get(&group_path).unwrap_or_default();
            for found in list["resources"].as_array().into_iter().flatten() {
                let plural = found["name"].as_str().unwrap().to_owned();
                if !plural.contains('/') {
                    let namespaced = found["namespaced"] == true;
                    let resource = Resource { group_path: group_path.clone(), plural, namespaced };
                    let kind = found["kind"].as_str().unwrap().to_lowercase();
                    self.resources.entry(kind).or_insert(resource);
                }
            }
        }
    }

    pub(super) fn knows(&self, kind: &str) -> bool {
        self.resources.contains_key(&kind.to_lowercase())
    }

    /// The path of a collection. Kinds that have no namespace ignore `namespace`.
    pub fn collection(&self, kind: &str, namespace: &str) -> String {
        assert!(self.knows(kind), "the API server has no kind {kind}");
        let Resource { group_path, plural, namespaced } = &self.resources[&kind.to_lowercase()];
        if *namespaced && !namespace.is_empty() {
            format!("{group_path}/namespaces/{namespace}/{plural}")
        } else {
            format!("{group_path}/{plural}")
        }
    }

    /// The collection of `object`, in `namespace` unless it names its own.
    pub fn collection_of(&self, object: &Value, namespace: &str) -> String {
        let namespace = object["metadata"]["namespace"].as_str().unwrap_or(namespace);
        self.collection(object["kind"].as_str().expect("an object needs a kind"), namespace)
    }

    pub fn path_of(&self, object: &Value, namespace: &str) -> String {
        let name = object["metadata"]["name"].as_str().expect("an object needs a name");
        format!("{}/{name}", self.collection_of(object, namespace))
    }

    pub fn get(&self, path: &str) -> Result<Value, ApiError> {
        self.request(Method::GET, path, "application/json", None)
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, ApiError> {
        self.request(Method::POST, path, "application/json", Some(body))
    }

    pub fn put(&self, path: &str, body: &Value) -> Result<Value, ApiError> {
        self.request(Method::PUT, path, "application/json", Some(body))
    }

    /// A JSON merge patch.
    pub fn patch(&self, path: &str, body: &Value) -> Result<Value, ApiError> {
        self.request(Method::PATCH, path, "application/merge-patch+json", Some(body))
    }

    pub fn delete(&self, path: &str) -> Result<Value, ApiError> {
        self.request(Method::DELETE, path, "application/json", None)
    }

    /// A server-side apply, into `namespace` unless the object names its own.
    pub fn apply(&self, object: &Value, namespace: &str) -> Result<Value, ApiError> {
        let path = self.path_of(object, namespace);
        let path = format!("{path}?fieldManager=test&force=true&fieldValidation=Strict");
        self.request(Method::PATCH, &path, "application/apply-patch+yaml", Some(object))
    }

    fn request(
        &self,
        method: Method,
        path: &str,
        content_type: &str,
        body: Option<&Value>,
    ) -> Result<Value, ApiError> {
        let request = self.client.request(method, format!("{}{path}", self.url));
        let request = request.bearer_auth(&self.token).header(CONTENT_TYPE, content_type);
        let reply = send(request.body(body.map(Value::to_string).unwrap_or_default()))
            .unwrap_or_else(|error| panic!("the API server did not answer: {error:?}"));
        let json: Value = serde_json::from_str(&reply.body).unwrap_or_default();
        if reply.status < 300 {
            return Ok(json);
        }
        let message = json["message"].as_str().unwrap_or(&reply.body).to_owned();
        Err(ApiError { code: reply.status, message })
    }
}
