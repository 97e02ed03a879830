use std::fs;

use serde_json::{Value, json};

use crate::support::{
    CodeBlock, Run, Sandbox, TokenService, code_blocks, eventually, manifests, repository,
};

/// Applies the page's first manifest, and returns its blocks as they are for this sandbox.
fn set_up(sandbox: &Sandbox, page: &str) -> Vec<CodeBlock> {
    let page = fs::read_to_string(repository().join(page)).unwrap();
    let blocks = code_blocks(
        &page.replace("-n auth", "-n $NAMESPACE").replace("auth.payments", "$NAMESPACE.payments"),
    );
    let mut issuer =
        manifests(&blocks.iter().find(|block| block.language == "yaml").unwrap().text).remove(0);
    issuer["metadata"]["namespace"] = json!(sandbox.keys.name);
    sandbox.keys.apply(&issuer.to_string());
    sandbox.keys.wait_ready("TokenIssuer", "payments");
    blocks
}

/// Runs each shell example of the page in order, in one folder, as its reader would.
#[test]
fn every_curl_example_in_the_docs_gets_a_token() {
    let service = TokenService::start(&json!([]));
    let (sandbox, folder) = (&service.sandbox, tempfile::tempdir().unwrap());
    let blocks = set_up(sandbox, "docs/tokens.md");

    let mut scripts = blocks.iter().filter(|block| block.language == "sh");
    let preamble = &scripts.next().unwrap().text;
    let run = |script: &str| {
        let mut shell = sandbox.cluster.shell(&format!("{preamble}\n{script}"));
        shell.current_dir(&folder).env("NAMESPACE", &sandbox.keys.name).run().ok()
    };
    let mut clients = Vec::new();
    for script in scripts {
        if !script.text.contains("curl") {
            run(&script.text);
            continue;
        }
        let token = eventually(&script.heading, || {
            let reply: Value = serde_json::from_str(&run(&script.text)).unwrap();
            reply["access_token"].as_str().map(str::to_owned).ok_or(reply)
        });
        let claims: Value = jsonwebtoken::dangerous::insecure_decode(token).unwrap().claims;
        clients.push(claims["sub"].clone());
    }
    assert_eq!(clients, ["billing", "reports", "partner", "gateway"]);
}

#[test]
fn the_curl_example_for_signing_gets_its_claims_signed() {
    let service = TokenService::start(&json!([]));
    let (sandbox, folder) = (&service.sandbox, tempfile::tempdir().unwrap());
    let blocks = set_up(sandbox, "docs/signing.md");
    let script = &blocks.iter().find(|block| block.language == "sh").unwrap().text;

    let token = eventually("a signature", || {
        let mut shell = sandbox.cluster.shell(script);
        let reply = shell.current_dir(&folder).env("NAMESPACE", &sandbox.keys.name).run().json();
        reply["token"].as_str().map(str::to_owned).ok_or(reply)
    });

    let claims = service.verified(&token);
    assert_eq!((&claims["sub"], &claims["roles"]), (&json!("user:alice"), &json!(["buyer"])));
}
