//! The recipes whose programs are not run. These tests show only that each is led to the right keys.

use std::fs;

use serde_json::Value;

use super::kubelet::Kubelet;
use super::recipe::Recipe;
use crate::site::NAME;
use crate::support::{Run, eventually, https, kids, send};
use crate::verifier::part;

#[test]
fn the_file_that_postgrest_reads_loses_a_revoked_key() {
    let recipe = Recipe::apply("postgrest.yaml");
    let mut pods = Kubelet::new(&recipe.shop, "postgrest", |container| {
        let file = container.variables()["PGRST_JWT_SECRET"].strip_prefix('@').unwrap();
        kids(&container.read(file))
    });
    let first = pods.running()[0].clone();

    let revoked = recipe.revoke_active(NAME);

    assert!(first.contains(&revoked));
    eventually("the roll", || pods.running().iter().all(|kids| !kids.contains(&revoked)));
}

#[test]
fn hasura_has_the_ca_for_its_url_and_tokens_have_the_claims_that_it_maps() {
    let recipe = Recipe::apply("hasura.yaml");
    let mut pods = Kubelet::new(&recipe.shop, "hasura", |container| container);
    let container = pods.running()[0];
    let variables = container.variables();
    let config: Value = serde_json::from_str(variables["HASURA_GRAPHQL_JWT_SECRET"]).unwrap();

    let ca = container.read(variables["SYSTEM_CERTIFICATE_PATH"]);
    let claims = assert_describes_tokens(&recipe, &ca, &config["jwk_url"], &config["issuer"]);

    assert_eq!(claims["aud"][0], config["audience"]);
    for mapping in config["claims_map"].as_object().unwrap().values() {
        let path = mapping["path"].as_str().unwrap();
        let pointer = path.replace("$.", "/").replace('[', "/").replace(']', "");
        assert!(claims.pointer(&pointer).is_some(), "{claims} has no {path}");
    }
}

#[test]
fn istios_crds_accept_a_rule_that_describes_the_issuers_tokens() {
    let recipe = Recipe::apply_with_crds("istio.yaml", "istio-crds.yaml");
    let stored = |kind| recipe.shop.kubectl(&["get", kind, "wallet", "--output=json"]).run().json();
    let rule = &stored("requestauthentication")["spec"]["jwtRules"][0];

    let ca = fs::read_to_string(recipe.site.mount_public("ca.crt")).unwrap();
    let claims = assert_describes_tokens(&recipe, &ca, &rule["jwksUri"], &rule["issuer"]);

    assert_eq!(claims["aud"], rule["audiences"]);
    let source = &stored("authorizationpolicy")["spec"]["rules"][0]["from"][0]["source"];
    assert_eq!(source["requestPrincipals"][0], format!("{}/*", recipe.site.url));
}

/// Returns the claims of a token that has this issuer, and whose key is at this URL.
fn assert_describes_tokens(recipe: &Recipe, ca: &str, jwks_url: &Value, issuer: &Value) -> Value {
    let token = recipe.site.issuer.wait_for_token();
    let served = send(https(ca).get(jwks_url.as_str().unwrap())).unwrap();
    assert!(kids(&served.body).iter().any(|kid| part(&token, 0)["kid"] == *kid));
    assert_eq!(part(&token, 1)["iss"], *issuer);
    part(&token, 1)
}
