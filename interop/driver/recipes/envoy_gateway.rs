//! Envoy Gateway's translation of a recipe, run in Envoy.
//!
//! Its controller cannot be kept to the loopback address. So `egctl` translates, with the same code, and
//! the test does the watching.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::built;
use super::gate::{Gate, assert_admits_only_wallet_tokens, assert_follows_the_key_set};
use super::recipe::Recipe;
use super::server::{SERVICE_PORT, Server};
use crate::programs;
use crate::site::NAME;
use crate::support::{Run, eventually, free_port, manifests};

#[test]
fn a_security_policy_takes_its_keys_from_the_copy() {
    let recipe = Recipe::apply_with_crds("envoy-gateway.yaml", "envoy-gateway-crds");
    let mut gateway = Gateway { recipe: &recipe, running: None };

    assert_admits_only_wallet_tokens(&recipe, &mut gateway);
    assert_follows_the_key_set(&recipe, NAME, &mut gateway, || recipe.site.issuer.wait_for_token());
}

struct Gateway<'a> {
    recipe: &'a Recipe,
    /// With the copy of the key set that it was configured from.
    running: Option<(Value, Server)>,
}

impl Gate for Gateway<'_> {
    fn servers(&mut self) -> Vec<&Server> {
        let Recipe { shop, site, .. } = self.recipe;
        let copy = eventually("a copy", || shop.get("configmap", &site.sandbox.key_set(NAME)));
        self.running.take_if(|(earlier, _)| earlier["data"] != copy["data"]);
        let (_, server) = self.running.get_or_insert_with(|| {
            let server = run_in_envoy(self.recipe, &translate(self.recipe, &copy));
            (copy, server)
        });
        vec![server]
    }
}

/// The parts of Envoy's configuration dump.
fn translate(recipe: &Recipe, copy: &Value) -> Vec<Value> {
    let mut objects = manifests(&recipe.yaml);
    for service in objects.iter_mut().filter(|object| object["kind"] == "Service") {
        // A route needs the address that the API server gave it.
        *service =
            recipe.shop.get("service", service["metadata"]["name"].as_str().unwrap()).unwrap();
    }
    let input: String = objects.iter().chain([copy]).map(|it| format!("---\n{it}\n")).collect();
    let mut egctl = Command::new(built("egctl"));
    egctl.args(["experimental", "translate", "--to=xds", "--output=json", "--file=-"]);
    let output = egctl.env("KUBECONFIG", "/dev/null").feed(input).json();
    let dump = output["xds"].as_object().unwrap().values().next().unwrap();
    dump["configs"].as_array().unwrap().clone()
}

/// Keeps the listener's filters and the routes, and gives them an address and a service on this machine.
fn run_in_envoy(recipe: &Recipe, dump: &[Value]) -> Server {
    let listed =
        |list: &'static str| dump.iter().filter_map(move |it| it[list].as_array()).flatten();
    let mut filters = listed("dynamicListeners")
        .find_map(|it| it.pointer("/activeState/listener/defaultFilterChain/filters"))
        .unwrap()
        .clone();
    let routes = &listed("dynamicRouteConfigs").next().unwrap()["routeConfig"];
    let manager = filters[0]["typedConfig"].as_object_mut().unwrap();
    manager.remove("rds");
    manager.insert("routeConfig".into(), without_type(routes));

    let port = free_port();
    let address = |port| json!({"socketAddress": {"address": "127.0.0.1", "portValue": port}});
    let cluster = &routes["virtualHosts"][0]["routes"][0]["route"]["cluster"];
    let endpoints = json!([{"lbEndpoints": [{"endpoint": {"address": address(*SERVICE_PORT)}}]}]);
    let config = json!({"staticResources": {
        "listeners": [{"address": address(port), "filterChains": [{"filters": filters}]}],
        "clusters": [{"name": cluster, "loadAssignment": {"clusterName": cluster, "endpoints": endpoints}}],
    }});
    let file = recipe.site.path("envoy-gateway.json");
    fs::write(&file, config.to_string()).unwrap();

    let mut envoy = programs::envoy();
    envoy
        .args(["--concurrency", "1", "--disable-hot-restart", "--log-level", "warn", "-c"])
        .arg(file);
    Server::start(&recipe.site, envoy, port)
}

fn without_type(message: &Value) -> Value {
    let mut fields = message.as_object().unwrap().clone();
    fields.remove("@type");
    fields.into()
}
