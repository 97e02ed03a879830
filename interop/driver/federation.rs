//! Another cluster's kube-apiserver as a mirrored issuer.

use std::fs;

use serde_json::json;

use crate::support::{Cluster, JWT_BEARER, Namespace, TokenService};

#[test]
fn a_token_of_another_clusters_service_account_gets_one_of_ours() {
    let remote = Cluster::with_own_issuer();
    let shop = Namespace::named(&remote, "shop");
    shop.apply(
        "{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRoleBinding, metadata: {name: public-keys}, \
          roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, \
                    name: 'system:service-account-issuer-discovery'}, \
          subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: 'system:unauthenticated'}]}\n---\n\
         {apiVersion: v1, kind: ServiceAccount, metadata: {name: worker}}",
    );

    let federated = json!({"mirror": "eu", "subject": "system:serviceaccount:shop:worker"});
    let mut service =
        TokenService::start(&json!([{"id": "eu-worker", "auth": {"federated": federated}}]));
    let (keys, issuer) = (service.sandbox.keys.clone(), &remote.api.url);
    service.controller =
        service.sandbox.controller(&[&format!("--outbound-prefix={}={issuer}", keys.name)]);
    let ca = fs::read_to_string(remote.directory.join("apiserver.crt")).unwrap();
    let spec = json!({"issuer": issuer, "ca": ca});
    keys.apply(&format!(
        "{{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {{name: eu}}, spec: {spec}}}"
    ));
    keys.wait_ready("KeyMirror", "eu");

    let token = shop.account_token("worker", &[&service.url]);
    let claims =
        service.wait_for_grant(|| service.request(&[JWT_BEARER, ("client_assertion", &token)]));
    assert_eq!(claims["sub"], "eu-worker");

    for (token, words) in [
        (shop.account_token("default", &[&service.url]), "its sub is"),
        (shop.account_token("worker", &[]), "its one audience"),
        (keys.account_token("default", &[&service.url]), "its iss"),
    ] {
        let form = [JWT_BEARER, ("client_id", "eu-worker"), ("client_assertion", &token)];
        service.assert_unauthenticated(&service.post(&form), "BadAssertion", words);
    }
}
