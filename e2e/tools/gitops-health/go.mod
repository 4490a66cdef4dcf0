module throng.dev/e2e/gitops-health

go 1.26.0

tool throng.dev/e2e/gitops-health

require (
	github.com/fluxcd/cli-utils v1.2.2
	github.com/yuin/gopher-lua v1.1.1
	k8s.io/apimachinery v0.37.2
)
