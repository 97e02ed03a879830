# Builds and lints what the tests of examples/recipes and examples/gitops run, into target/interop/recipes.
# `make interop`, two folders up, runs them.

OUT := $(abspath ../../target/interop/recipes)
ISTIO_API := istio.io/api@v1.32.2
# As in hack/program, so that Go's build cache already holds the Kubernetes packages.
export CGO_ENABLED := 0
BUILD := go build -buildvcs=false -ldflags '-s -w'

.PHONY: all tools scripts ../argocd ../flux registry egctl
all: scripts ../argocd ../flux registry egctl $(OUT)/istio-crds.yaml $(OUT)/envoy-gateway-crds

tools:
	@for tool in go openssl shellcheck haproxy docker-registry; do \
	  command -v $$tool >/dev/null || { echo "error: make interop needs $$tool: .ci/run shows how to get it" >&2; missing=1; }; \
	done; test -z "$$missing"
	@mkdir -p $(OUT)

scripts: | tools
	shellcheck ../../examples/recipes/*.sh

../argocd ../flux registry: | tools
	cd $@ && ! gofmt -l . | grep . && go vet && $(BUILD) -o $(OUT)/$(notdir $@)

egctl: | tools
	cd $@ && $(BUILD) -o $(OUT)/$@ github.com/envoyproxy/gateway/cmd/egctl

$(OUT)/istio-crds.yaml: Makefile | tools
	go mod download $(ISTIO_API)
	install -m 644 "$$(go env GOMODCACHE)/$(ISTIO_API)/kubernetes/customresourcedefinitions.gen.yaml" $@

$(OUT)/envoy-gateway-crds: egctl/go.mod | egctl
	mkdir -p $@
	crds=$$(cd egctl && go list -m -f '{{.Dir}}' github.com/envoyproxy/gateway)/charts/gateway-helm/charts/crds/crds && \
	  install -m 644 "$$crds/gatewayapi-crds.yaml" "$$crds/generated/gateway.envoyproxy.io_securitypolicies.yaml" $@
	touch $@

.DELETE_ON_ERROR:
