//! What the chart renders, and which values it refuses.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const EVERYTHING: &str = "tests/chart/every-option.yaml";
const MUTATION_API: &str = "--api-versions=admissionregistration.k8s.io/v1/MutatingAdmissionPolicy";

fn render(chart: &str, args: &[&str]) -> Output {
    helm(&["template", "keywheel", chart, "--namespace=keywheel-system"]).args(args).run()
}

fn objects(args: &[&str]) -> Vec<Value> {
    manifests(&render("charts/keywheel", args).ok())
}

fn find<'a>(objects: &'a [Value], kind: &str, name: &str) -> Option<&'a Value> {
    objects.iter().find(|object| object["kind"] == kind && object["metadata"]["name"] == name)
}

fn args_of<'a>(objects: &'a [Value], component: &str) -> Vec<&'a str> {
    let deployment = find(objects, "Deployment", &format!("keywheel-{component}")).unwrap();
    let args = deployment["spec"]["template"]["spec"]["containers"][0]["args"].as_array().unwrap();
    args.iter().map(|arg| arg.as_str().unwrap()).collect()
}

#[test]
fn the_packaged_chart_renders_the_same_bytes_as_its_source() {
    let directory = tempfile::tempdir().unwrap();
    helm(&["package", "charts/keywheel", "--destination"]).arg(directory.path()).run().ok();
    let package = directory.path().join(concat!("keywheel-", env!("CARGO_PKG_VERSION"), ".tgz"));

    let packaged = render(package.to_str().unwrap(), &["--values", EVERYTHING]).ok();

    assert_eq!(packaged, render("charts/keywheel", &["--values", EVERYTHING]).ok());
    assert!(packaged.contains("KeywheelKeyStalled"));
}

#[test]
fn the_default_image_tag_is_the_binarys_version() {
    let rendered = render("charts/keywheel", &[]).ok();

    assert!(rendered.contains(concat!("\"keywheel:", env!("CARGO_PKG_VERSION"), "\"")));
}

#[test]
fn the_crds_are_the_binarys_and_outlive_the_release() {
    let objects = objects(&[]);

    // Helm writes 0.0 as 0.
    for crd in manifests(&keywheel(&["crds"]).run().ok().replace(".0\n", "\n")) {
        let name = crd["metadata"]["name"].as_str().unwrap();
        let rendered = find(&objects, "CustomResourceDefinition", name).unwrap();
        assert_eq!(rendered["spec"], crd["spec"]);
        assert_eq!(rendered["metadata"]["annotations"]["helm.sh/resource-policy"], "keep");
    }
}

#[test]
fn the_daemons_accept_their_rendered_flags() {
    for values in [&[][..], &["--values", EVERYTHING], &["--set=tls.secretName=mine"]] {
        let objects = objects(values);
        for component in ["controller", "server"] {
            let (mut args, file) =
                (args_of(&objects, component), tempfile::NamedTempFile::new().unwrap());
            if let Some(backends) = find(&objects, "ConfigMap", "keywheel-backends") {
                fs::write(&file, backends["data"]["backends.yaml"].as_str().unwrap()).unwrap();
                args.retain(|arg| !arg.starts_with("--backends="));
                args.extend(["--backends", file.path().to_str().unwrap()]);
            }
            let said = keywheel(&args).run().failure();

            assert!(said.contains("no cluster is configured"), "{said}");
        }
    }
}

#[test]
fn both_daemons_mount_the_backends_and_restart_when_those_change() {
    let pod = |objects: &[Value], component: &str| {
        find(objects, "Deployment", &format!("keywheel-{component}")).unwrap()["spec"]["template"]
            .clone()
    };
    let all = objects(&["--values", EVERYTHING]);
    let changed = objects(&["--values", EVERYTHING, "--set=backends.corp.namespaces={shop}"]);
    let file =
        find(&all, "ConfigMap", "keywheel-backends").unwrap()["data"]["backends.yaml"].to_string();

    for component in ["controller", "server"] {
        let spec = &pod(&all, component)["spec"];
        let mount = spec["containers"][0]["volumeMounts"].as_array().unwrap().last().unwrap();
        let (directory, volumes) =
            (mount["mountPath"].as_str().unwrap(), spec["volumes"].as_array().unwrap());
        let token = &volumes.last().unwrap()["projected"]["sources"][1]["serviceAccountToken"];
        assert_eq!(token["audience"], "vault");
        assert!(
            file.contains(&format!("jwtFile: {directory}/{}", token["path"].as_str().unwrap()))
        );
        assert!(
            args_of(&all, component).contains(&&*format!("--backends={directory}/backends.yaml"))
        );
        assert_eq!(volumes.iter().any(|it| it["name"] == "vault"), component == "server");
        assert_ne!(pod(&all, component)["metadata"], pod(&changed, component)["metadata"]);
        assert!(pod(&objects(&[]), component)["spec"]["volumes"].is_null());
    }
    let egress = find(&all, "NetworkPolicy", "keywheel").unwrap()["spec"]["egress"].to_string();
    assert!(egress.contains("8200") && egress.contains("6443"));
}

#[test]
fn only_the_controller_gets_the_outbound_prefixes_and_there_are_none_by_default() {
    let granted = |objects: &[Value], component| {
        let args = args_of(objects, component).into_iter();
        args.filter_map(|arg| Some(arg.strip_prefix("--outbound-prefix=")?.to_owned()))
            .collect::<Vec<_>>()
    };
    assert!(granted(&objects(&[]), "controller").is_empty());

    for tls in ["--set=tls.secretName=", "--set=tls.secretName=mine"] {
        let objects =
            objects(&[tls, "--set=outboundPrefixes.auth={https://a.test,http://b.test:81/x}"]);

        assert_eq!(
            granted(&objects, "controller"),
            ["auth=https://a.test", "auth=http://b.test:81/x"]
        );
        assert!(granted(&objects, "server").is_empty());
    }
}

#[test]
fn outbound_rules_are_for_the_controller_alone_and_a_prefix_opens_nothing_by_itself() {
    let policies = |args: &[&str]| {
        let mut all = objects(&[&["--set=networkPolicy.enabled=true"], args].concat());
        all.retain(|object| object["kind"] == "NetworkPolicy");
        all
    };
    let usual = policies(&[]);
    assert_eq!(policies(&["--set=outboundPrefixes.auth={http://a.test:81}"]), usual);

    let both = policies(&["--set=networkPolicy.outbound[0].ports[0].port=81"]);

    assert_eq!(find(&both, "NetworkPolicy", "keywheel"), usual.first());
    let added = &find(&both, "NetworkPolicy", "keywheel-outbound").unwrap()["spec"];
    assert_eq!(added["podSelector"]["matchLabels"]["app.kubernetes.io/component"], "controller");
    assert_eq!(added["egress"], json!([{"ports": [{"port": 81}]}]));
}

#[test]
fn an_ingress_never_changes_the_public_url() {
    let objects = objects(&["--set=ingress.enabled=true,ingress.hosts={id.example.com}"]);

    for component in ["controller", "server"] {
        let public_url = "--public-url=https://keywheel.keywheel-system.svc";
        assert!(args_of(&objects, component).contains(&public_url));
    }
}

/// Each host and path of the Ingress, which must be those of the HTTPRoutes too. A prefix ends in `*`.
fn routes(settings: &str) -> Vec<String> {
    let both = "--set=ingress.enabled=true,ingress.standardPathTypes=true,\
        httpRoute.enabled=true,httpRoute.parentRefs[0].name=a";
    let objects = objects(&[both, "--set", settings]);
    let join = |host: &Value, path: &Value, kind: &Value| {
        format!("{host}{path}{}", if kind == "Exact" { "" } else { "*" }).replace('"', "")
    };
    let (mut ingress, mut gateway) = (Vec::new(), Vec::new());
    for rule in find(&objects, "Ingress", "keywheel").unwrap()["spec"]["rules"].as_array().unwrap()
    {
        let paths = rule["http"]["paths"].as_array().unwrap();
        ingress.extend(paths.iter().map(|it| join(&rule["host"], &it["path"], &it["pathType"])));
    }
    for route in objects.iter().filter(|object| object["kind"] == "HTTPRoute") {
        let host = &route["spec"]["hostnames"][0];
        for rule in route["spec"]["rules"].as_array().unwrap() {
            let matches = rule["matches"].as_array().unwrap();
            assert!(matches.len() <= 8);
            gateway.extend(
                matches.iter().map(|it| join(host, &it["path"]["value"], &it["path"]["type"])),
            );
        }
    }
    assert_eq!(ingress, gateway);
    ingress
}

#[test]
fn routes_take_only_the_outside_hosts_and_the_paths_of_the_issuer_urls() {
    assert_eq!(
        routes("issuerPrefixes.a={https://10.0.0.5,https://shop.test:8443/id/}"),
        [
            "shop.test/id*",
            "shop.test/.well-known/oauth-authorization-server/id*",
            "shop.test/.well-known/openid-configuration/id*",
        ]
    );
    assert_eq!(routes("ingress.hosts={*.test},httpRoute.hostnames={*.test}"), ["*.test/*"]);
    assert_eq!(routes("publicUrl=https://keys.test/"), ["keys.test/*"]);
}

#[test]
fn a_mirrors_confirm_url_is_routed_with_the_rest_of_the_public_url() {
    for public in ["keys.test", "keys.test/keywheel"] {
        let all = routes(&format!("publicUrl=https://{public}"));

        let url = format!("{public}/auth/staff/confirmed.json");
        assert!(all.iter().filter_map(|it| it.strip_suffix('*')).any(|it| url.starts_with(it)));
    }
}

#[test]
fn a_prefix_for_a_whole_host_leaves_all_but_keywheels_endpoints_to_whoever_lives_there() {
    let prefix = "issuerPrefixes.a={https://id.test/}";
    let all = routes(&format!("{prefix},routes.issuers={{https://id.test/shop}},routes.sign=true"));
    assert_eq!(
        all,
        [
            "id.test/jwks.json",
            "id.test/token",
            "id.test/sign",
            "id.test/.well-known/oauth-authorization-server",
            "id.test/.well-known/openid-configuration",
            "id.test/shop/jwks.json",
            "id.test/shop/token",
            "id.test/shop/sign",
            "id.test/shop/.well-known/oauth-authorization-server",
            "id.test/shop/.well-known/openid-configuration",
            "id.test/.well-known/oauth-authorization-server/shop",
            "id.test/.well-known/openid-configuration/shop",
        ]
    );
    // An upgrade must not take /sign from another application.
    assert_eq!(routes(prefix), [&all[..2], &all[3..5]].concat());
    assert_eq!(routes(&format!("{prefix},routes.wholeHosts={{id.test}}")), ["id.test/*"]);
}

#[test]
fn a_path_that_ingress_nginx_would_refuse_has_no_standard_type() {
    for (class, dotted_is_standard) in [("nginx", false), ("", false), ("alb", true)] {
        let objects =
            objects(&["--values", EVERYTHING, &format!("--set=ingress.className={class}")]);
        let rules =
            find(&objects, "Ingress", "keywheel").unwrap()["spec"]["rules"].as_array().unwrap();
        for path in rules.iter().flat_map(|rule| rule["http"]["paths"].as_array().unwrap()) {
            let is_standard = dotted_is_standard || !path["path"].as_str().unwrap().contains('.');
            assert_eq!(path["pathType"] != "ImplementationSpecific", is_standard, "{path}");
        }
    }
}

#[test]
fn the_dashboard_reaches_grafana_as_it_is_written() {
    let objects = objects(&["--values", EVERYTHING]);
    let map = find(&objects, "ConfigMap", "keywheel-dashboard").unwrap();

    let file = fs::read_to_string(repository().join("charts/keywheel/files/dashboard.json"));
    assert_eq!(map["data"]["keywheel.json"], file.unwrap());
    assert_eq!(map["metadata"]["labels"]["grafana_dashboard"], "1");
}

#[test]
fn injection_cannot_be_forced_on_a_cluster_that_is_known_to_lack_it() {
    for cluster in ["--kube-version=1.31.4-eks-1", "--api-versions=v1/Pod"] {
        let said =
            render("charts/keywheel", &["--set=admission.injection=true", cluster]).failure();

        assert_says(&said, &["admission.injection is true", "1.36 or later", "auto or false"]);
    }
}

#[test]
fn injection_follows_the_clusters_api_unless_a_value_says_otherwise() {
    let injects =
        |args| find(&objects(args), "MutatingAdmissionPolicy", "keywheel-injection").is_some();

    assert!(injects(&[MUTATION_API]));
    assert!(!injects(&[]));
    assert!(injects(&["--set=admission.injection=true"]));
    assert!(!injects(&[MUTATION_API, "--set=admission.injection=false"]));
}

#[test]
fn with_every_admission_value_off_there_is_no_policy() {
    let off = "--set=admission.fence=false,admission.guard=false,admission.subPathWarning=false";

    assert!(!render("charts/keywheel", &[off]).ok().contains("AdmissionPolicy"));
}

#[test]
fn the_notes_say_when_injection_is_off() {
    let notes = |setting| {
        helm(&["install", "keywheel", "charts/keywheel", "--dry-run=client", setting]).run().ok()
    };

    assert!(notes("--set=admission.injection=auto").contains("Pod injection is off"));
    assert!(notes("--set=admission.injection=true").contains("Pod injection is on"));
}

#[test]
fn the_notes_say_what_keeps_a_mirror_from_fetching() {
    let notes = |setting| {
        let install =
            ["install", "keywheel", "charts/keywheel", "--dry-run=client", "--set", setting];
        helm(&install).run().ok().split_once("NOTES:").unwrap().1.to_owned()
    };

    assert_says(&notes("networkPolicy.enabled=true"), &["grant its namespace the URL"]);
    assert_says(
        &notes("networkPolicy.enabled=true,outboundPrefixes.auth={https://a.test}"),
        &["outboundPrefixes of: auth.", "networkPolicy.outbound"],
    );
}

#[test]
fn a_value_that_looks_like_yaml_or_a_template_stays_text() {
    let text = "a: b\n---\n{{ fail \"x\" }} \"'#";
    let values = json!({
        "podAnnotations": {"note": text},
        "service": {"annotations": {"note": text}},
        "server": {"extraArgs": [text]},
        "keyNamespaces": ["123", "true"],
        "commonLabels": {"app.kubernetes.io/name": "other", "count": "007"},
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, values.to_string()).unwrap();

    let objects = objects(&["--values", file.path().to_str().unwrap()]);

    let pod = &find(&objects, "Deployment", "keywheel-server").unwrap()["spec"]["template"];
    assert_eq!(pod["metadata"]["annotations"]["note"], text);
    assert_eq!(pod["metadata"]["labels"]["app.kubernetes.io/name"], "keywheel");
    assert_eq!(pod["metadata"]["labels"]["count"], "007");
    assert_eq!(args_of(&objects, "server").last(), Some(&text));
    let role = find(&objects, "Role", "keywheel-server-keys").unwrap();
    assert_eq!(role["metadata"]["namespace"], "123");
}

#[test]
fn a_mistaken_value_is_refused_by_name() {
    for (setting, saying) in [
        ("keyNamespace={auth}", "keyNamespace"),
        ("server.replica=3", "replica"),
        ("keyNamespaces={Auth}", "/keyNamespaces/0"),
        ("publicUrl=id.example.com", "/publicUrl"),
        ("publicUrl=https://id.example.com/$(HOME)", "/publicUrl"),
        ("publicUrl=https://id.example.com/.well-known", "/publicUrl"),
        ("publicUrl=https://id.example.com:443", "Leave the port out"),
        ("outboundPrefixes.auth={sso.test}", "/outboundPrefixes/auth/0"),
        ("outboundPrefixes.auth={https://me@sso.test}", "/outboundPrefixes/auth/0"),
        ("outboundPrefixes.auth={https://sso.test/?a}", "/outboundPrefixes/auth/0"),
        ("outboundPrefixes.auth={https://sso.test/$(HOME)}", "/outboundPrefixes/auth/0"),
        ("outboundPrefixes.auth=https://sso.test", "/outboundPrefixes/auth"),
        ("outboundPrefixes.Auth={https://sso.test}", "Auth"),
        ("image.repository=registry:5000/keywheel:1.0", "/image/repository"),
        ("server.maxStaleness=1 hour", "/server/maxStaleness"),
        ("server.maxStaleness=1s", "/server/maxStaleness"),
        ("server.idleTimeoutSeconds=5", "/server/idleTimeoutSeconds"),
        ("admission.injection=maybe", "/admission/injection"),
        ("ingress.enabled=true,routes.issuers={https://x/a}", "routes.issuers: https://x/a is not"),
        ("ingress.enabled=true,routes.wholeHosts={x}", "routes.wholeHosts: none"),
        ("httpRoute.enabled=true", "httpRoute.parentRefs is empty"),
        ("issuerPrefixes.a={https://x/a},issuerPrefixes.b={https://x/a/b}", "overlaps"),
        ("publicUrl=https://x,issuerPrefixes.a={http://x:8080/a}", "overlaps"),
    ] {
        let said = render("charts/keywheel", &["--set", setting]).failure();

        assert!(said.contains(saying), "{setting}: {said}");
    }
}

#[test]
fn the_idle_timeout_reaches_the_server_and_may_be_absent_as_in_an_older_releases_values() {
    let rendered = |value| {
        render("charts/keywheel", &["--set", &format!("server.idleTimeoutSeconds={value}")]).ok()
    };
    assert!(rendered("620").contains("- --idle-timeout=620s\n"));
    assert!(!rendered("null").contains("--idle-timeout"));
}

#[test]
fn more_issuers_than_an_http_route_has_room_for_are_refused_with_the_way_out() {
    let with_issuers = |count| {
        let issuers: Vec<_> =
            (0..count).map(|number| format!("https://id.test/{number}")).collect();
        let settings = format!(
            "--set=httpRoute.enabled=true,httpRoute.parentRefs[0].name=a,\
             issuerPrefixes.auth={{https://id.test}},routes.issuers={{{}}}",
            issuers.join(",")
        );
        render("charts/keywheel", &[&settings])
    };

    let objects = manifests(&with_issuers(20).ok());
    let route = find(&objects, "HTTPRoute", "keywheel-id.test").unwrap();
    assert_eq!(route["spec"]["rules"].as_array().unwrap().len(), 16);
    assert!(with_issuers(21).failure().contains("add id.test to routes.wholeHosts"));
}
