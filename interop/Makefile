# Builds and lints the foreign programs and examples/services, into target/interop. `make interop`, one folder up,
# runs them.

OUT := $(abspath ../target/interop)
EXAMPLES := $(abspath ../examples/services)
VENV := $(OUT)/venv/bin
# These programs are short-lived, so the JVM's optimising compiler would only cost time.
JVM := -XX:TieredStopAtLevel=1 -XX:+UseSerialGC
JAVAC := javac $(JVM:%=-J%) -Xlint:all -Werror -proc:none
MAVEN := MAVEN_OPTS="$$MAVEN_OPTS $(JVM)" mvn --batch-mode --quiet
DEPENDENCY := org.apache.maven.plugins:maven-dependency-plugin:3.8.1
# The last that runs on JDK 17.
JAVA_FORMAT_VERSION := 1.28.0
JAVA_FORMAT := $(OUT)/google-java-format-$(JAVA_FORMAT_VERSION)-all-deps.jar
JAVA_SERVICE := java/service/Service.java $(wildcard $(EXAMPLES)/java/src/main/java/keywheel/*.java)
RUFF_OPTIONS := --no-cache --line-length 120

.PHONY: all tools go java csharp node python
all: go java csharp node python

need = { $(1); } >/dev/null 2>&1 || { echo "error: make interop needs $(2)" >&2; missing=1; };
tools:
	@$(call need,go version,Go: see https://go.dev/dl) \
	$(call need,command -v javac && command -v keytool,JDK 17 or later: apt-get install default-jdk-headless) \
	$(call need,command -v mvn,Maven: apt-get install maven) \
	$(call need,gacutil -l System.Json | grep ^System.Json && command -v mcs,Mono: apt-get install mono-mcs libmono-system-json4.0-cil) \
	$(call need,command -v npm,Node 20.19 or later with npm: see https://nodejs.org) \
	$(call need,python3 -c 'import ensurepip',Python 3.11 or later with venv: apt-get install python3-venv) \
	$(call need,command -v promtool,promtool: it comes with Prometheus) \
	test -z "$$missing"

# Each example is vetted alone, as a reader may copy only one.
go: export CGO_ENABLED := 0
go: | tools
	! gofmt -l go $(EXAMPLES)/go | grep .
	cd $(EXAMPLES)/go && for file in *.go; do go vet $$file || exit; done
	cd go && go vet ./... && go build -buildvcs=false -o $(OUT)/go/ ./...
	cd go/service && go vet && go build -buildvcs=false -o $(OUT)/go/

java: $(OUT)/jars.done $(OUT)/service/jars.done $(JAVA_FORMAT)
	$(JAVAC) -cp '$(OUT)/jars/*' -d $(OUT)/classes java/*.java
	$(JAVAC) -cp '$(OUT)/service/jars/*' -d $(OUT)/service/classes $(JAVA_SERVICE)
	java $(JVM) -jar $(JAVA_FORMAT) --dry-run --set-exit-if-changed $(JAVA_SERVICE)

csharp: | tools
	mkdir -p $(OUT)
	mcs -warnaserror -r:System.Json -out:$(OUT)/Verify.exe csharp/Verify.cs

# Node looks for a file's libraries beside it, so the examples are copied, and their own folder stays clean.
node: node/node_modules/.package-lock.json node/examples/node_modules/.package-lock.json
	cp $(EXAMPLES)/node/*.js node/examples
	cd node && node_modules/.bin/oxlint --deny-warnings . $(EXAMPLES)/node && node_modules/.bin/tsc

python: $(OUT)/venv.done
	$(VENV)/ruff format $(RUFF_OPTIONS) --check python $(EXAMPLES)/python
	$(VENV)/ruff check $(RUFF_OPTIONS) python $(EXAMPLES)/python
	$(VENV)/mypy --strict --cache-dir $(OUT)/mypy python $(EXAMPLES)/python

$(OUT)/jars.done: java/pom.xml
$(OUT)/service/jars.done: $(EXAMPLES)/java/pom.xml
$(OUT)/jars.done $(OUT)/service/jars.done: | tools
	rm -rf $(@D)/jars
	$(MAVEN) --file $^ $(DEPENDENCY):copy-dependencies -DoutputDirectory=$(@D)/jars
	touch $@

$(JAVA_FORMAT): | tools
	$(MAVEN) $(DEPENDENCY):copy -DoutputDirectory=$(@D) \
	  -Dartifact=com.google.googlejavaformat:google-java-format:$(JAVA_FORMAT_VERSION):jar:all-deps

node/node_modules/.package-lock.json: node/package-lock.json | tools
	cd node && npm ci --no-audit --no-fund --ignore-scripts

node/examples/node_modules/.package-lock.json: $(EXAMPLES)/node/package.json | tools
	rm -rf node/examples && mkdir node/examples && cp $< node/examples
	cd node/examples && npm install --no-audit --no-fund --ignore-scripts

$(OUT)/venv.done: python/requirements.txt $(EXAMPLES)/python/requirements.txt | tools
	python3 -m venv --clear $(OUT)/venv
	$(VENV)/pip install --quiet --disable-pip-version-check --no-compile --requirement $<
	touch $@
