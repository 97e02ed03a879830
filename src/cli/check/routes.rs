//! Whether the chart's Ingress and HTTPRoutes lead to each issuer that is on one of their hosts.

use k8s_openapi::api::networking::v1::Ingress;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, ListParams, ObjectMeta};
use kube::{Api, Client};
use serde_json::Value;

use super::Finding;
use crate::api::names::{KEYWHEEL, label_of};
use crate::cli::issuer::IssuerReport;
use crate::issuers::IssuerUrl;
use crate::runtime::{explain, is_not_found};

const OF_A_SERVER: &str = "app.kubernetes.io/component=server";

struct Route {
    host: String,
    path: String,
    is_exact: bool,
}

pub async fn check(
    client: &Client,
    homes: impl Iterator<Item = &String>,
    issuers: &[IssuerReport],
) -> Vec<Finding> {
    let mut routes = Vec::new();
    for home in homes {
        match tokio::try_join!(of_ingresses(client, home), of_http_routes(client, home)) {
            Ok((some, more)) => routes.extend(some.into_iter().chain(more)),
            Err(error) => return vec![Finding::unchecked("the routes", &explain(&error))],
        }
    }
    if routes.is_empty() {
        return Vec::new();
    }
    let unrouted = issuers.iter().filter_map(|issuer| {
        let url: IssuerUrl = issuer.served_url()?.parse().ok()?;
        let (host, path) = (&url.location().host, format!("{}/jwks.json", url.location().path));
        let on_host: Vec<_> = routes.iter().filter(|route| route.host == *host).collect();
        (!on_host.is_empty() && !on_host.iter().any(|route| route.takes(&path))).then(|| {
            Finding::fault(
                format!("the chart routes {host}, but not the issuer {url}"),
                format!("add {url} to the chart's routes.issuers"),
            )
        })
    });
    Finding::ok("every issuer on a routed host has its route").unless_any(unrouted)
}

impl Route {
    fn takes(&self, path: &str) -> bool {
        let rest = path.strip_prefix(self.path.trim_end_matches('/'));
        rest.is_some_and(|rest| rest.is_empty() || !self.is_exact && rest.starts_with('/'))
    }
}

fn is_the_charts(metadata: &ObjectMeta) -> bool {
    label_of(metadata, "helm.sh/chart").is_some_and(|chart| chart.starts_with(KEYWHEEL))
}

async fn of_ingresses(client: &Client, home: &str) -> kube::Result<Vec<Route>> {
    let api = Api::<Ingress>::namespaced(client.clone(), home);
    let found = api.list(&ListParams::default().labels(OF_A_SERVER)).await?;
    let ours = found.into_iter().filter(|ingress| is_the_charts(&ingress.metadata));
    let mut routes = Vec::new();
    for rule in ours.filter_map(|ingress| ingress.spec?.rules).flatten() {
        routes.extend(rule.http.into_iter().flat_map(|http| http.paths).map(|path| Route {
            host: rule.host.clone().unwrap_or_default(),
            path: path.path.unwrap_or_default(),
            is_exact: path.path_type == "Exact",
        }));
    }
    Ok(routes)
}

async fn of_http_routes(client: &Client, home: &str) -> kube::Result<Vec<Route>> {
    let kind = ApiResource::from_gvk(&GroupVersionKind::gvk(
        "gateway.networking.k8s.io",
        "v1",
        "HTTPRoute",
    ));
    let api = Api::<DynamicObject>::namespaced_with(client.clone(), home, &kind);
    let found = match api.list(&ListParams::default().labels(OF_A_SERVER)).await {
        Err(error) if is_not_found(&error) => Vec::new(),
        found => found?.items,
    };
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let mut routes = Vec::new();
    for spec in found.iter().filter(|it| is_the_charts(&it.metadata)).map(|it| &it.data["spec"]) {
        let matches = items(&spec["rules"]).into_iter().flat_map(|rule| items(&rule["matches"]));
        routes.extend(matches.map(|found| Route {
            host: text(&spec["hostnames"][0]),
            path: text(&found["path"]["value"]),
            is_exact: found["path"]["type"] == "Exact",
        }));
    }
    Ok(routes)
}
