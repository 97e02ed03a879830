//! What a valid token says.

use std::sync::Arc;

use serde::Deserialize;

/// The bearer of a valid token. Cheap to clone, and an axum extractor behind a
/// [`Guard`](super::Guard).
#[derive(Clone, Debug)]
pub struct Caller(Arc<Identity>);

#[derive(Debug)]
struct Identity {
    name: String,
    roles: Vec<String>,
    /// Each entry is a list with spaces between its scopes.
    scope: Vec<String>,
    claims: String,
}

impl Caller {
    pub(super) fn new(
        name: String,
        roles: Vec<String>,
        scope: Vec<String>,
        claims: String,
    ) -> Self {
        Self(Arc::new(Identity { name, roles, scope, claims }))
    }

    /// The claim `upn`, else `preferred_username`, else `sub`. It is empty only with
    /// [`allow_unnamed_caller`](super::Builder::allow_unnamed_caller).
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Whether the role is one of the token's `groups`, or is
    /// [mapped](super::Builder::map_group) from one.
    pub fn has_role(&self, role: &str) -> bool {
        self.0.roles.iter().any(|held| held == role)
    }

    /// Whether the token's `scope` lists this one.
    pub fn has_scope(&self, scope: &str) -> bool {
        self.0.scope.iter().flat_map(|list| list.split_ascii_whitespace()).any(|held| held == scope)
    }

    /// The claims as a type of your own, or as a [`serde_json::Value`].
    pub fn claims<'a, T: Deserialize<'a>>(&'a self) -> serde_json::Result<T> {
        serde_json::from_str(&self.0.claims)
    }
}
