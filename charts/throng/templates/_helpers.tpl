{{/*
Not derived from the release's name: a second release for the same namespaces must fail on the
role's name, and not fight the first.
*/}}
{{- define "throng.name" -}}
throng-operator
{{- end }}

{{- define "throng.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "throng.selector" -}}
app.kubernetes.io/name: throng
app.kubernetes.io/component: operator
{{- end }}

{{- define "throng.generatorSelector" -}}
matchLabels:
  app.kubernetes.io/managed-by: throng
matchExpressions:
  - {key: throng.dev/load-test, operator: Exists}
{{- end }}

{{- define "throng.labels" -}}
{{ include "throng.selector" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}
