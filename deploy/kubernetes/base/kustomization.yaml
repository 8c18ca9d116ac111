# What every site shares. A site adds its namespace, its image and the ConfigMap `site`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - gateway.yaml
  - services.yaml
