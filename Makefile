# A target followed by `## text` is listed by `make help`.

.DEFAULT_GOAL := help
.PHONY: help build test test-older soak vectors lint generate demo cluster bench alerts release image dist e2e interop

KEYWHEEL := $(abspath $(or $(CARGO_TARGET_DIR),target))/debug/keywheel
RELEASE := $(abspath $(or $(CARGO_TARGET_DIR),target))/release/keywheel
IMAGE ?= keywheel:$(shell sed -n 's/^appVersion: //p' charts/keywheel/Chart.yaml)
IMAGE_ARCHIVE ?= target/keywheel-image.tar
# The command that hands an archive to the cluster's nodes. Without one, they pull IMAGE.
LOAD_IMAGE ?= $(if $(shell command -v load-image),load-image --archive)
KEYWHEEL_VECTORS ?= ../shared/vectors
CHECK_GENERATED := cargo test --locked --test local generated_files_are_current
# These tests create a MutatingAdmissionPolicy.
NEED_1_36 := admission::injection:: a_mutating_policy
HISTORIES ?= 200000
KEYCLOAK_VERSION := 26.7.3
KEYCLOAK_HOME := $(if $(KEYCLOAK),target/keycloak-$(KEYCLOAK_VERSION))
VAULT_VERSION := 2.0.1
VAULT_HOME := $(if $(VAULT),target/vault-$(VAULT_VERSION))
SCRIPTS = $(shell grep -rlE '^\#!/(usr/bin/env |bin/)(ba)?sh' .ci hack tests)

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  make %-11s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Build target/debug/keywheel
	cargo build --locked

test: ## Run the Rust tests, those on a real API server included
	cargo test --locked

test-older: ## Run the cluster tests on conda-forge's Kubernetes 1.30 or KUBERNETES; TESTS filters them
	KUBERNETES=$(or $(KUBERNETES),1.30) cargo test --locked --test cluster -- $(TESTS) $(NEED_1_36:%=--skip %)
	@echo "Not run: the tests that need Kubernetes 1.36, whose names have one of: $(NEED_1_36)"

# Only Keywheel's own code is optimised, so the dependencies are those of `make test`.
soak: ## Run HISTORIES of the simulation, where `make test` runs 2,000
	KEYWHEEL_HISTORIES=$(HISTORIES) cargo test --locked --config profile.dev.package.keywheel.opt-level=2 --lib every_history

vectors: ## Check against the published test vectors in KEYWHEEL_VECTORS
	KEYWHEEL_VECTORS=$(abspath $(KEYWHEEL_VECTORS)) cargo test --locked --lib -- --ignored vectors

lint: ## Run every formatter and linter, and check that generated files are current
	cargo fmt --check
	cargo clippy --locked --all-targets -- --deny warnings
	cargo clippy --locked --test interop -- --deny warnings
	cargo clippy --locked --no-default-features -- --deny warnings
	shellcheck --external-sources --check-sourced $(SCRIPTS)
	cd tests/e2e/probe && go vet && ! gofmt -l . | grep .
	helm=$$(hack/program helm) && "$$helm" lint --strict charts/keywheel
	$(CHECK_GENERATED)

generate: ## Rewrite crds/, the chart's CRDs and docs/fields.md from the types in src/api
	KEYWHEEL_GENERATE=1 $(CHECK_GENERATED)

demo: build ## Watch three rotations and a revocation, on a local control plane
	@echo "Starting etcd and kube-apiserver. The demo then takes about a minute."
	@hack/with-cluster hack/demo $(KEYWHEEL)

cluster: build ## Keep a local control plane and Keywheel running, to try them by hand
	@hack/with-cluster --controllers hack/playground $(KEYWHEEL)

# The tests mostly wait for keys to be announced, so they all run at once.
interop: target/vault-$(VAULT_VERSION) ## Test with Vault, and with verifiers and clients in Java, Go, JavaScript, Python and C#
	mkdir -p target/interop && ln -sf ../$(<F)/bin/vault target/interop/vault
	$(MAKE) -C interop
	$(MAKE) -C interop/recipes
	cargo test --locked --test interop -- --test-threads 16 $(INTEROP)
	$(if $(wildcard $(KEYWHEEL_VECTORS)),$(MAKE) vectors,@echo "Not run: make vectors, as there is no $(KEYWHEEL_VECTORS)")

# The copy is the image's binary: `cargo bench` puts one with the tests' features in its place.
bench: release $(KEYCLOAK_HOME) $(VAULT_HOME) ## Run the benchmarks; BENCH=--help lists them, and KEYCLOAK=yes and VAULT=yes add those peers
	cp $(RELEASE) $(RELEASE)-static
	KEYWHEEL_BINARY=$(RELEASE)-static cargo bench --locked --bench suite -- $(BENCH) \
	  $(KEYCLOAK_HOME:%=--keycloak %) $(VAULT_HOME:%=--vault %/bin/vault)

# Keycloak would look for SSSD on this machine's D-Bus.
bench: export DBUS_SYSTEM_BUS_ADDRESS := unix:path=/nonexistent

target/keycloak-%:
	mvn --batch-mode --quiet dependency:unpack -Dartifact=org.keycloak:keycloak-quarkus-dist:$*:zip \
	  -DoutputDirectory=target -Dmdep.overWriteReleases -Dproject.basedir=$(CURDIR)
	$@/bin/kc.sh build --db=dev-file

target/vault-%:
	@command -v micromamba >/dev/null || \
	  { echo "error: install micromamba, which gets Vault $* from conda-forge, or put Vault at $@/bin/vault" >&2; exit 1; }
	micromamba create --yes --quiet --prefix $(CURDIR)/$@ --override-channels --channel conda-forge vault=$* || { rm -rf $@; exit 1; }

alerts: ## Test the alert rules, with promtool
	promtool check rules --lint-fatal charts/keywheel/files/alerts.yaml
	promtool test rules tests/chart/alerts.yaml

# Only the last step gets the flag, so the dependencies are those of any other release build.
release: ## Build target/release/keywheel, linked statically
	cargo rustc --locked --release --bin keywheel -- -C target-feature=+crt-static

image: release ## Pack the container image IMAGE into target/keywheel-image.tar
	@mkdir -p $(dir $(IMAGE_ARCHIVE))
	hack/image $(RELEASE) $(IMAGE) $(IMAGE_ARCHIVE)

dist: release ## Put the image, the chart, install.yaml and the CLI into target/dist; VALUES is for install.yaml
	hack/dist $(RELEASE) $(IMAGE) $(VALUES)

e2e: dist ## Install from target/dist on the cluster in KUBECONFIG, and test with real pods
ifeq ($(LOAD_IMAGE)$(origin IMAGE),file)
	$(error the cluster needs the image: add IMAGE=REGISTRY/keywheel:TAG, or LOAD_IMAGE='kind load image-archive')
endif
	LOAD_IMAGE='$(LOAD_IMAGE)' tests/e2e/run $(IMAGE)
