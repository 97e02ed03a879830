//! A recipe's manifest, with a site's names in place of those that a reader would change.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::built;
use crate::site::{NAME, Site};
use crate::support::{Namespace, Run, eventually, repository};

/// The issuer of TokenIssuer `auth/payments` in a default install.
const ISSUER: &str = "https://keywheel.keywheel-system.svc/auth/payments";

pub struct Recipe {
    pub yaml: String,
    /// Stands for the namespace `shop`. Only the manifest can give it consent.
    pub shop: Namespace,
    /// Its key namespace stands for `auth`.
    pub site: Site,
}

pub fn path(file: &str) -> PathBuf {
    repository().join("examples/recipes").join(file)
}

impl Recipe {
    pub fn apply(file: &str) -> Self {
        let recipe = Self::read(file);
        recipe.shop.apply(&recipe.yaml);
        recipe
    }

    /// For a manifest with another project's kinds, whose definitions are in the built file `crds`.
    pub fn apply_with_crds(file: &str, crds: &str) -> Self {
        let recipe = Self::read(file);
        let apply = || {
            let flags = ["--server-side", "--force-conflicts", "--validate=strict"];
            let mut command = recipe.shop.cluster.kubectl(&["apply"]);
            command.args(flags).arg("--filename");
            command
        };
        apply().arg(built(crds)).run().ok();
        // The API server needs a moment to serve a new kind.
        eventually(&format!("{file} to be accepted"), || {
            let output = apply().arg("-").feed(&recipe.yaml);
            if output.succeeded() { Ok(()) } else { Err(output.stderr) }
        });
        recipe
    }

    fn read(file: &str) -> Self {
        let site = Site::new(&json!({}));
        let (shop, auth) = (site.sandbox.namespace(), &site.sandbox.keys.name);
        let yaml = (fs::read_to_string(path(file)).unwrap())
            .replace(ISSUER, &site.url)
            .replace("trust.keywheel.dev/auth", &site.sandbox.trust_label())
            .replace("namespace: auth", &format!("namespace: {auth}"))
            .replace("name: auth.", &format!("name: {auth}."))
            .replace(": shop", &format!(": {}", shop.name));
        Self { yaml, shop, site }
    }

    /// Asks for a rotation that is not forced, so that it waits for the pods that Keywheel rolls.
    pub fn request_rotation(&self, key: &str) {
        self.change(key, json!({"rotation": {"announce": "1s"}}));
        self.site.keywheel(&["rotate", key]).run().ok();
    }

    /// Revokes the key that signs, and returns its id.
    pub fn revoke_active(&self, key: &str) -> String {
        let kid = self.site.sandbox.keys.text("secret", &format!("{key}-signer"), "kid").unwrap();
        self.change(key, json!({"revoked": [kid]}));
        kid
    }

    fn change(&self, key: &str, spec: Value) {
        self.site.sandbox.keys.patch("SigningKey", key, json!({"spec": spec}));
    }

    /// A token of `payments` from `keywheel token`, with these flags.
    pub fn token_with(&self, flags: &[&str]) -> String {
        let mut command = self.site.keywheel(&["token", NAME, "--subject=alice"]);
        command.args(flags).run().ok().trim_end().to_owned()
    }
}
