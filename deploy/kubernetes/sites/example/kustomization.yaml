# Copy this folder for each site.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gateway-example
resources:
  - ../../base
images:
  - name: serial-protocol-gateway
    newName: your-image
    newTag: your-tag
configMapGenerator:
  - name: site
    files: # list the site's own mapping files too
      - site.yaml
